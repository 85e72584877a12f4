"""Readers of one file of spectra, one a layout."""
