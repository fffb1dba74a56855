"""One module for each kind of source, named as its setting is."""
