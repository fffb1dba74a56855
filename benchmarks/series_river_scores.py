"""What `series_peers` runs in river's environment: `python -m benchmarks.series_river_scores FOLDER FAMILY`."""

import io
import sys
from pathlib import Path

import numpy as np

from benchmarks.series_families import Recording, recordings


def scores(recording: Recording) -> list[float]:
    """With river's defaults and its scaler in front, as its documentation advises."""
    from river import anomaly, preprocessing

    trees, found = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(seed=0), []
    for row in recording.rows.drop(columns="time").to_dict("records"):
        found.append(trees.score_one(row))
        trees.learn_one(row)
    return found


if __name__ == "__main__":
    np.savez(output := io.BytesIO(), *map(scores, recordings(Path(sys.argv[1]), sys.argv[2])))
    sys.stdout.buffer.write(output.getvalue())
