from qalyflow.cli import main

main()
