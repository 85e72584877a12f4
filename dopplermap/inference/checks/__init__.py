"""The tests that a referee would ask of a detection."""
