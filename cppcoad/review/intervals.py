"""The interval of a share."""


def clopper_pearson(hits: float, misses: float, tail: float = 0.025) -> tuple[float, float]:
    """Each bound errs with a chance of at most `tail`. The counts of a weighted sample need not be whole."""
    from scipy.special import betaincinv  # Slow to import, and `status` often needs none of it.

    low = float(betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0
    return low, high
