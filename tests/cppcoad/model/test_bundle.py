import io
import json
import zipfile

import pytest
from pyod.models.knn import KNN
from sklearn.ensemble import IsolationForest

from cppcoad import Detector, InputError
from cppcoad.model.bundle import FORMAT, Bundle, dump_bundle, load_bundle
from cppcoad.scoring.adapters import SHIPPED


@pytest.fixture(scope="module")
def content(traffic, tmp_path_factory):
    path = tmp_path_factory.mktemp("bundle") / "stream"
    Detector().fit(traffic(200)[0]).save(path)
    return path.read_bytes()


def with_manifest(content, changes):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            data = old.read(name)
            new.writestr(name, json.dumps(json.loads(data) | changes) if name == "manifest.json" else data)
    return file.getvalue()


def test_a_model_of_a_newer_format_says_to_upgrade(content):
    with pytest.raises(InputError, match="Upgrade cppcoad"):
        load_bundle(with_manifest(content, {"format": FORMAT + 1}))


@pytest.mark.parametrize("score", [*SHIPPED, "column:load"])
def test_a_shipped_scorer_is_plain_arrays_and_loads_under_any_scikit_learn(traffic, tmp_path, score):
    table, is_anomaly = traffic(600)
    detector = Detector(context="protocol", score=score, polarity="higher").fit(table, is_anomaly)
    detector.save(tmp_path / "stream")
    assert zipfile.ZipFile(tmp_path / "stream").namelist() == ["manifest.json", "arrays.npz", "review.json"]
    (tmp_path / "stream").write_bytes(with_manifest((tmp_path / "stream").read_bytes(), {"scikit-learn": "1.2.2"}))
    assert Detector.load(tmp_path / "stream").detect(table).equals(detector.detect(table))


def test_the_users_own_estimator_needs_its_scikit_learn_series(traffic, tmp_path):
    Detector(score=IsolationForest(n_estimators=3)).fit(traffic(200)[0]).save(tmp_path / "stream")
    with pytest.raises(InputError, match=r"scikit-learn==1\.2\.2"):
        load_bundle(with_manifest((tmp_path / "stream").read_bytes(), {"scikit-learn": "1.2.2"}))


def test_a_damaged_file_is_refused(content):
    overwritten = [content[:at] + b"\xff" * 8 + content[at + 8 :] for at in (45, 90, 5000, len(content) - 400)]
    for damaged in (b"", b"a,b\n1,2\n", content[: len(content) // 2], *overwritten):
        with pytest.raises(InputError, match="no whole cppcoad model"):
            load_bundle(damaged)


def test_untrusted_types_load_only_when_named(traffic, tmp_path):
    Detector(score=KNN()).fit(traffic(200)[0]).save(tmp_path / "stream")
    for trusted in ([], ["pyod.models.hbos.HBOS"]):
        with pytest.raises(InputError, match=r"pyod\.models\.knn\.KNN"):
            Detector.load(tmp_path / "stream", trusted_types=trusted)
    loaded = Detector.load(tmp_path / "stream", trusted_types=["pyod.models.knn.KNN"])
    assert len(loaded.detect(traffic(5)[0])) == 5


def test_code_that_could_not_be_loaded_is_not_saved(traffic, tmp_path):
    def nested(rows):
        return rows["load"]

    for score in (nested, lambda rows: rows["load"]):
        with pytest.raises(InputError, match="top level of a module"):
            Detector(score=score, polarity="higher").fit(traffic(200)[0]).save(tmp_path / "stream")
    assert not list(tmp_path.iterdir())


def test_a_bare_model_is_no_stream(content, tmp_path):
    (tmp_path / "model").write_bytes(dump_bundle(Bundle(load_bundle(content).model)))
    with pytest.raises(InputError, match="no stream"):
        Detector.load(tmp_path / "model")
