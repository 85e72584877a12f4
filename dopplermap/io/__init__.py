"""Reading other people's files (``readers``), and storing our own (``store``)."""
