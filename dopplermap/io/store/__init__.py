"""The files that dopplermap writes: ASDF, FITS maps and line profiles as text."""
