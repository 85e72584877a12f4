"""Data and a target to whitened residuals: nuisance terms, noise, texture, and the response to a surface."""
