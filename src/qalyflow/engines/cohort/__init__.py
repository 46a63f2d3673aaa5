"""State models solved without sampling."""
