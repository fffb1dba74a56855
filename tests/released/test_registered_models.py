"""A model that a release registered holds no copy of cppcoad, so it runs on today's."""

import tarfile
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from configs.loading import load_settings
from tasks.models.mlflow.runs.tracker import Tracker

ARCHIVES = sorted(Path(__file__).parent.glob("format-*.tar.gz"))


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
def test_a_released_registered_model_loads_and_scores_as_that_release_did(archive, tmp_path):
    with tarfile.open(archive) as workspace:
        workspace.extractall(tmp_path, filter="data")
    rows = pd.read_csv(tmp_path / "next.csv")
    expected = pd.read_csv(tmp_path / "expected.csv").tail(len(rows)).reset_index(drop=True)
    mlflow.set_tracking_uri(Tracker(load_settings(tmp_path / "cppcoad.yaml", ())).uri)
    try:
        model = mlflow.pyfunc.load_model("models:/cppcoad-default@champion")
    finally:
        mlflow.set_tracking_uri(None)
    pd.testing.assert_frame_equal(model.predict(rows), expected[["context", "score"]], rtol=1e-9, check_dtype=False)
