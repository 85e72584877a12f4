"""The linear Gaussian model: data are a response to one random surface, plus noise."""
