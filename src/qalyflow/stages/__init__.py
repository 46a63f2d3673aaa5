"""One module for each stage: a study goes in, tables come out."""
