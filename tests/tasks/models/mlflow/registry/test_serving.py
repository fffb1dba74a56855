"""`mlflow models serve`, where neither our packages nor the user's can be imported."""

import subprocess
import sys

import pytest

from tests.tasks.models.mlflow.registry.served_model import (
    assert_scores,
    awkward_rows,
    post,
    request_bodies,
    serving,
    train_own_scorer,
)

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("serving")]

HIDE_CHECKOUT = """\
import os, sys
sys.path[:] = [entry for entry in sys.path if not os.path.exists(os.path.join(entry, "cppcoad_launcher.py"))]
sys.modules.update(dict.fromkeys(["prefect", "great_expectations"]))
"""
HEADER = "protocol,load,delay,errors,secure,port\n"
ROW = {"protocol": "tcp", "load": 1, "delay": 2, "errors": 0, "secure": True, "port": "007"}


@pytest.fixture(scope="module")
def own(cppcoad, tmp_path_factory):
    return train_own_scorer(tmp_path_factory.mktemp("own"), cppcoad)


@pytest.fixture(scope="module")
def url(own, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("elsewhere")
    (elsewhere / "sitecustomize.py").write_text(HIDE_CHECKOUT)
    hidden = {"PYTHONPATH": str(elsewhere)}
    probe = subprocess.run([sys.executable, "-c", "import cppcoad"], cwd=elsewhere, env=hidden, capture_output=True)
    assert b"No module named 'cppcoad'" in probe.stderr
    with serving(own[0], sys.prefix, cwd=elsewhere, **hidden) as address:
        yield address


@pytest.mark.parametrize("form", request_bodies(awkward_rows(1, seed=0)))
def test_served_scores_are_the_pipelines(own, url, form):
    _, rows, expected = own
    assert set(expected.context) == {"tcp", "NA", "unseen"}
    assert_scores(url, request_bodies(rows)[form], expected)


def test_a_csv_column_of_digits_keeps_its_leading_zeros(url):
    padded, plain = post(url, HEADER + "tcp,1,2,0,yes,007\ntcp,1,2,0,yes,7\n").json()["predictions"]
    assert plain["score"] - padded["score"] == pytest.approx(0.25)


def test_a_header_alone_gets_no_scores(url):
    assert post(url, HEADER).json() == {"predictions": []}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (HEADER + "tcp,heavy,2,0,yes,7\n", "row 1, column 'load': 'heavy'"),
        (HEADER + "tcp,1,2,0,yes,7,8\n", "Row 1 of the CSV has 7 cells, and its header 6"),
        (HEADER + 'tcp,1,2,0,yes,"7\n', "Check its quotes"),
        ("load," + HEADER + "1,tcp,1,2,0,yes,7\n", "several columns called 'load'"),
        ("protocol,load\ntcp,1\n", "missing inputs ['delay'"),
        ("", "The CSV is empty"),
        ({"dataframe_records": [ROW, ROW | {"secure": "maybe"}]}, "row 2, column 'secure': 'maybe'"),
        ({"dataframe_records": [ROW | {"load": [1, 2]}]}, "row 1, column 'load'"),
    ],
)
def test_bad_rows_are_refused_with_their_cause(url, body, cause):
    response = post(url, body)
    assert response.status_code == 400 and cause in response.json()["message"]


def test_the_model_holds_only_imported_files_and_pins_only_what_an_index_has(own):
    (model,) = own[0].settings.home.glob("mlflow/artifacts/*/artifacts/model")
    files = {path.relative_to(model / "code").as_posix() for path in model.glob("code/**/*") if path.is_file()}
    assert {path for path in files if not path.startswith(("cppcoad/", "data_checks/"))} == {
        "site_scoring/__init__.py",
        "site_scoring/distance.py",
        "site_scoring/weights.py",
        "site_units.py",
    }
    assert not [path for path in files if path.endswith(".pyc")]
    pinned = dict(line.split("==") for line in (model / "requirements.txt").read_text().split())
    assert {"mlflow", "scikit-learn", "skops", "humanize"} <= set(pinned) and "cppcoad" not in pinned
