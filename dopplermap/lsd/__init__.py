"""Deconvolution: from spectra to line profiles."""
