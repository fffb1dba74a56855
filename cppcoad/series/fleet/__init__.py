"""The entities of a stream: which there are, which have fallen silent, and which are gone."""
