import pytest

from cppcoad.stream.policy import METHODS
from tasks.stream.audit.replay import replay
from tasks.stream.audit.verify import verify
from tasks.stream.detection.epochs import start_epoch
from tasks.stream.review.nominal import add_nominal_file
from tests.samples import sample_rows, tamper

FRESH = ("calibration.mode=fresh", "calibration.size=200", "sources.nominal.callable=tests.samples:nominal_rows")


def replayed(project, first_batch=1):
    with project.ledger.reading() as view:
        return replay(project.settings, view, first_batch)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("mode", [(), FRESH], ids=["reuse", "fresh"])
def test_each_method_replays_without_a_difference(project, method, mode):
    project = project.with_settings(f"detection.method={method}", *mode)
    rows = sample_rows(60, seed=1)
    rows.loc[3, "protocol"] = "icmp"
    project.decide(rows[:30], rows[30:])
    assert replayed(project) == {"ok": True, "decisions": 60, "model_versions": [1], "differences": 0, "first": []}
    assert verify(project.ledger)["ok"]


def test_replay_follows_promotions_new_calibration_rows_modes_and_epochs(on_each_database):
    project = on_each_database
    project.decide(sample_rows(100, seed=1))
    add_nominal_file(project.settings, project.ledger, project.write("more.csv", sample_rows(300, 2, anomaly_rate=0)))
    project.decide(sample_rows(100, seed=3))
    project.with_settings("model.params.trees=5").run("train")
    assert project.run("promote", "--force", "--reason", "a test").exit_code == 0
    project.with_settings("detection.method=c-pp-screen", *FRESH).decide(sample_rows(100, seed=4))
    saffron = project.with_settings("detection.rule=saffron")
    start_epoch(saffron.ledger, saffron.settings, "a test")
    saffron.decide(sample_rows(100, seed=5))
    result = replayed(project)
    assert (result["ok"], result["decisions"], result["model_versions"]) == (True, 400, [1, 2])
    assert replayed(project, first_batch=3) | {"first": []} == result | {"decisions": 200, "model_versions": [2]}


def test_replay_names_the_step_and_column_that_differ(on_each_database):
    on_each_database.decide(sample_rows(50, seed=1))
    tamper(on_each_database, "UPDATE decisions SET alarm = 1 - alarm WHERE step = 7")
    outcome = on_each_database.run("audit", "replay", "--json")
    assert outcome.exit_code == 1
    assert [(found["step"], found["column"]) for found in outcome.json["first"]] == [(7, "alarm")]


def test_replay_notices_that_the_calibration_rows_changed(project):
    project.decide(sample_rows(50, seed=1))
    tamper(project, "DELETE FROM pool WHERE position < 100")
    assert not replayed(project)["ok"]
