"""Free-form maps: the whole surface as the unknown."""
