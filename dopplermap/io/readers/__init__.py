"""Other people's files: spectra, templates, line profiles, light curves, maps and tables."""
