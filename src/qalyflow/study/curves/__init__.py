"""Survival curves: from what a study says of them to formulas."""
