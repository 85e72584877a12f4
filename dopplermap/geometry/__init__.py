"""The sphere, and where each point of it is for the observer. Units are days, km/s and radians."""
