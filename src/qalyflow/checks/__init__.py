"""What is checked of a study before it runs, and of its model afterwards."""
