"""Version 2 of the arithmetic of series. Once released it is frozen, like version 1."""
