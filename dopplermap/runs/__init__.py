"""Whole runs, from settings and files to a folder of results. The command line and `run_batch` both use them."""
