"""One module a study. Each defines ``STUDY``."""
