"""Observations: spectra, line profiles and light curves, and their validation."""
