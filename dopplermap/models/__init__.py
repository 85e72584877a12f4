"""Surface features, the rotating target and its light curve, as astropy models."""
