"""Telluric lines: learning them from a series of spectra, and dividing them out."""
