"""The language of formulas: its parser, trees, operators and distributions."""
