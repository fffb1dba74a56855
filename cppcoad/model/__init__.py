"""The fitted model: what it holds, how it is fitted, explained and stored."""
