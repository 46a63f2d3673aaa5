"""Turns plain Python into cached machine code."""
