"""One layout a file. Each has ``read_hdus``, which returns None for others' files; general ones have a ``RANK``."""
