"""What `series_river` runs in river's environment: `python -m benchmarks.series_river_race HISTORY STREAM`."""

import json
import sys
import time


def race(history_file: str, stream_file: str) -> dict[str, float]:
    """The seconds of scoring and learning each row; and with those of importing, and of reading the rows."""
    start = time.perf_counter()
    import pandas as pd
    from river.anomaly import HalfSpaceTrees

    rows = pd.read_parquet(stream_file).select_dtypes("number").to_dict("records")
    loading = time.perf_counter() - start

    history = pd.read_parquet(history_file).select_dtypes("number")
    # Given limits spare it the scaler that it would otherwise need in front.
    trees = HalfSpaceTrees(
        limits={name: (float(column.min()), float(column.max())) for name, column in history.items()}, seed=0
    )
    for row in history.to_dict("records"):
        trees.learn_one(row)

    start = time.perf_counter()
    for row in rows:
        trees.score_one(row)
        trees.learn_one(row)
    loop = time.perf_counter() - start
    return {"loop": loop, "all": loading + loop}


if __name__ == "__main__":
    print(json.dumps(race(*sys.argv[1:])))
