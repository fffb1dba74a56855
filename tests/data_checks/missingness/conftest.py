import numpy as np
import pandas as pd
import pytest

SHAPES = {
    "tiny": {"rows": (1, 51), "columns": 4, "contexts": 2, "rate": 0.3},
    "rare gaps": {"rows": (100, 400), "columns": 4, "contexts": 2, "rate": 0.002},
    "plain": {"rows": (300, 600), "columns": 4, "contexts": 1, "rate": 0.2},
    "many columns": {"rows": (50, 200), "columns": 24, "contexts": 2, "rate": 0.1},
    "many contexts": {"rows": (300, 600), "columns": 4, "contexts": 40, "rate": 0.2},
}


def draw_clean(rng, shape):
    """Awkward rows that are MCAR within context, and a finite reference with the same missing rates.

    Context moves values, labels and missing rates; columns are correlated and go missing together.
    """
    spec = SHAPES[shape]
    rows, width = rng.integers(*spec["rows"]), spec["columns"]

    def draw(rows):
        context = rng.integers(spec["contexts"], size=rows)
        rate = spec["rate"] * np.where(context % 2, 1.7, 0.3)[:, None]
        luck = np.where(rng.random((rows, 1)) < 0.5, rng.random((rows, 1)), rng.random((rows, width)))
        latent = rng.normal(size=(rows, 1)) + rng.normal(size=(rows, width)) + 2 * (context % 2)[:, None]
        columns, kinds = {}, {}
        for j, z in enumerate(latent.T):
            heavy = np.where(z > 5, np.inf, np.exp(np.minimum(z, 5) ** 3))
            tied = np.maximum(np.round(z), 2)
            values = np.where(luck[:, j] < rate[:, 0], np.nan, [heavy, tied, z > 0, np.round(z * z)][j % 4])
            kinds[f"c{j}"] = ["number", "number", "boolean", "category"][j % 4]
            columns[f"c{j}"] = pd.Series(values).astype("str") if j % 4 == 3 else values
        return pd.DataFrame(columns), kinds, context.astype(str), (latent[:, 0] > 3).astype(float)

    return draw(rows), draw(rng.integers(20, 500))[:3]


@pytest.fixture(params=SHAPES)
def clean_batches(request):
    rng = np.random.default_rng(0)
    return (draw_clean(rng, request.param) for _ in range(100))
