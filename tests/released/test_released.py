"""What a release stored keeps working. Add to these files; never rewrite them."""

import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cppcoad import Detector
from tasks.stream.review.drawn import drawn_keys
from tests.samples import Project, sample_rows

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(HERE.glob("*.tar.gz")), ids=lambda archive: archive.name)
def released(request, cppcoad, tmp_path):
    with tarfile.open(request.param) as archive:
        archive.extractall(tmp_path, filter="data")
    return Project(tmp_path, cppcoad)


def read(path):
    return pd.read_csv(path)


def goes_on(released, *commands):
    """It verifies and replays before and after these commands, and its export is then `expected.csv`."""
    checks = ["audit", "verify"], ["audit", "replay"], ["report"]
    for command in (*checks, *commands, *checks, ["audit", "export", "-o", "found.csv"]):
        outcome = released.run(*command)
        assert outcome.exit_code == 0, (command, outcome.stdout, outcome.stderr)
    expected = read(released.folder / "expected.csv").drop(columns="decided_at")
    pd.testing.assert_frame_equal(read(released.folder / "found.csv")[list(expected)], expected, rtol=1e-9)
    return expected


def test_a_released_workspace_opens_whole_and_goes_on_as_that_release_would(released):
    """`expected.csv` is that release's export after it decided `next.csv`."""
    expected = goes_on(released, ["detect", "next.csv"])

    released.write("history/more.csv", sample_rows(200, seed=99))
    assert released.run("retrain", "--json").json["model"]["version"] == 3
    assert released.run("rollback").exit_code == 0
    assert released.run("audit", "verify").exit_code == 0

    assert released.archive()["decisions"] == len(expected)
    assert released.run("audit", "verify").exit_code == released.run("audit", "replay").exit_code == 0


def test_a_released_detector_loads_and_goes_on_as_that_release_would(released):
    found = Detector.load(released.folder / "detector.cppcoad").detect(read(released.folder / "next.csv"))
    assert found.pop("notify").equals(found["alarm"])
    pd.testing.assert_frame_equal(found, read(released.folder / "detector.csv"), rtol=1e-9, check_dtype=False)


@pytest.mark.parametrize("released", [HERE / "health-1.tar.gz"], indirect=True)
def test_released_problems_refused_alerts_and_degraded_rows_are_kept(released, webhook):
    project = released.with_settings("alerts.webhook=${HOOK}")
    urgent = " ".join(project.run("status", "--json").json["urgent"])
    assert "Retraining failed" in urgent and "set aside" in urgent
    assert "ERR" in project.run("audit", "show", "1-7").stdout
    assert project.run("audit", "show", "x" * 700).exit_code == 0

    assert project.run("resend", "--alerts").exit_code == project.run("retrain").exit_code == 0
    assert webhook.accepted[0]["details"]["degraded_rows"] == 1
    assert webhook.problems == ["failure retrain open", "failure set_aside cleared", "failure retrain cleared"]


@pytest.mark.parametrize("released", sorted(HERE.glob("series/*.tar.gz")), indirect=True, ids=lambda each: each.name)
def test_released_series_go_on_with_their_pasts_and_their_open_incident(released):
    expected = goes_on(released, ["detect", "next.csv"])
    listed = released.run("alarms", "--json").json["incidents"]
    assert [(each["entity"], each["open"], each["label"]) for each in listed] == [
        ("db", False, None),
        ("web", False, 1),
    ]

    found = Detector.load(released.folder / "detector.cppcoad").detect(read(released.folder / "next.csv"))
    shared = ["score", "threshold", "incident"]
    np.testing.assert_allclose(found[shared].astype(float), expected[shared][-len(found) :], rtol=1e-9)


@pytest.mark.parametrize("released", sorted(HERE.glob("review/*.tar.gz")), indirect=True, ids=lambda each: each.name)
def test_released_verdicts_go_on_with_their_cleaned_pool_their_draws_and_the_one_that_waits(released):
    """`asked.csv` is the round that was open."""
    status, queue = (
        released.run(*command, "--json").json for command in (["status"], ["review", "next", "--count=20"])
    )
    assert status["cleaning"]["suspects"] and status["spot_checks"]["rows"] == 12
    assert queue["progress"]["history_verdicts"] == 48
    asked = read(released.folder / "asked.csv")
    assert set(asked["id"][asked["kind"] == "spot check"]) < {item["id"] for item in queue["items"]}
    assert drawn_keys(released.settings)

    expected = goes_on(released, ["detect", "next.csv"])
    assert expected["label"][:2].fillna(-1).tolist() == [-1, 1]


@pytest.mark.parametrize("released", sorted(HERE.glob("archive/*.tar.gz")), indirect=True, ids=lambda each: each.name)
def test_a_released_archive_is_read_and_added_to(released):
    """Of its two segments, the first has lost its inputs. An incident was open where the second ends."""
    assert released.run("audit", "show", "r1384", "--json").json["inputs_dropped"]
    assert released.run("audit", "show", "r1494", "--json").json["input"]["cpu"] == pytest.approx(74.272)
    assert released.run("detect", "next.csv").exit_code == released.run("report").exit_code == 0
    assert released.run("audit", "replay", "--json").json["decisions"] == 280
    released.archive("archive.drop_inputs_after=2d")
    goes_on(released)


@pytest.mark.parametrize(
    "released", sorted(HERE.glob("folder_batch/*.tar.gz")), indirect=True, ids=lambda each: each.name
)
def test_a_released_table_goes_on_with_its_held_folder_its_archive_and_its_sql_cursor(released):
    """The folder `monday` is decided and archived, and `tuesday` is held. The cursor stands among tied watermarks."""
    assert released.run("detect", "monday", "--json").json["batches"][0]["outcome"] == "duplicate"
    assert [held["name"] for held in released.run("status", "--json").json["quarantined"]] == ["tuesday"]
    goes_on(released, ["resend", "--set", "checks.on_failure=degrade"], ["detect"])
    assert released.run("status", "--json").json["quarantined"] == []
