"""Survival statistics, as pure functions of arrays."""
