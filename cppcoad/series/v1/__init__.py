"""Version 1 of the arithmetic of series. It is frozen: an improvement is a new version, in a folder beside this."""
