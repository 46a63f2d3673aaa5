"""Readers for users' files, and the look-ups, life tables and matrices made of them."""
