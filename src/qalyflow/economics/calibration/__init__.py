"""Bayesian calibration as pure functions: likelihoods, the search for peaks, IMIS and modes."""
