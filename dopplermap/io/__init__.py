"""Readers and writers, one a format, and the ASDF extension."""
