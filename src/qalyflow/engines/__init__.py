"""Simulation: random streams, the seam, and an engine for each kind of model."""
