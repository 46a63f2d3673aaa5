"""Costs and effects that were made elsewhere, in whatever layout their tool gave them."""
