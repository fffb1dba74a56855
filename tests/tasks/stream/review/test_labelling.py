import pandas as pd
import pytest

from cppcoad import InputError
from tasks.operations.health.status import current_metrics
from tasks.stream.review.labelling import apply_labels
from tests.samples import sample_rows


def label(project, verdicts):
    return apply_labels(project.settings, project.ledger, project.write("verdicts.csv", verdicts))


def test_late_partial_and_corrected_verdicts_end_at_the_metrics_of_labels_on_time(new_on_each_database):
    rows = sample_rows(200, seed=1)
    on_time, late = new_on_each_database("on time"), new_on_each_database("late")
    on_time.decide(rows)
    truth = current_metrics(on_time.ledger.state())
    late.decide(rows.drop(columns="attack"))
    unknown = current_metrics(late.ledger.state())
    assert [unknown[name] for name in ("sfdr", "sfdr_high", "power", "power_low", "recall")] == [None] * 5

    label(late, rows[::2][["id", "attack"]])
    partial = current_metrics(late.ledger.state())
    assert partial["labelled_share"] == 0.5 and partial["power"] is None
    for name in ("sfdr", "power"):
        assert partial[f"{name}_low"] - 1e-12 <= truth[name] <= partial[f"{name}_high"] + 1e-12

    label(late, rows[190:][["id", "attack"]].assign(attack=1 - rows["attack"]))
    result = label(late, rows[["id", "attack"]])
    assert (result["new"], result["corrected"], result["unchanged"]) == (95, 10, 95)
    assert current_metrics(late.ledger.state()) == pytest.approx(truth, abs=1e-12)
    assert late.decisions().label.tolist() == rows.attack.tolist()
    verdicts = late.run("audit", "show", "1-190", "--json").json["verdicts"]
    assert [verdict["label"] for verdict in verdicts] == [rows.attack[190], 1 - rows.attack[190], rows.attack[190]]


def test_verdicts_on_rows_that_were_not_drawn_never_enter_the_pool(project):
    project = project.with_settings("review.learn=true")
    rows = sample_rows(50, seed=1)
    project.decide(rows.drop(columns="attack"))
    before = project.ledger.state().pool_size
    assert label(project, rows)["new"] == 50
    assert project.ledger.state().pool_size == before


def test_unknown_ids_and_blank_verdicts_are_reported(project):
    project.decide(sample_rows(5, seed=1).drop(columns="attack"))
    result = label(project, pd.DataFrame({"id": ["1-0", "1-1", "later"], "label": ["yes", "", "no"]}))
    assert (result["new"], result["blank"], result["unknown_ids"]) == (1, 1, ["later"])
    with pytest.raises(InputError, match="'later'"):
        label(project, pd.DataFrame({"id": ["later"], "label": [1]}))
    with pytest.raises(InputError, match="is blank"):
        label(project, pd.DataFrame({"id": ["1-2"], "label": [""]}))


@pytest.mark.parametrize("normal", ["[]", "[ok]"])
def test_a_slip_among_verdicts_in_words_is_named_and_nothing_is_taken(project, normal):
    project.decide(sample_rows(4, seed=1).drop(columns="attack"))
    project = project.with_settings(f"data.normal={normal}")
    verdicts = pd.DataFrame({"id": ["1-0", "1-1", "1-2", "1-3"], "label": ["Nominal", "", "anomaly", "nominl"]})
    with pytest.raises(InputError, match="row 4, column 'label': 'nominl' is no verdict"):
        label(project, verdicts)
    assert project.decisions().label.isna().all()
    label(project, verdicts.replace("nominl", "nominal"))
    assert project.decisions().label.fillna(-1).tolist() == [0, -1, 1, 0]


@pytest.mark.parametrize("normal", ["ok", "nominal"])
def test_the_datas_own_classes_may_share_a_name_with_a_verdict(project, normal):
    project.decide(sample_rows(3, seed=1).drop(columns="attack"))
    verdicts = pd.DataFrame({"id": ["1-0", "1-1", "1-2"], "label": [normal, "anomaly", "flood"]})
    label(project.with_settings(f"data.normal=[{normal}]"), verdicts)
    assert project.decisions().label.tolist() == [0, 1, 1]


def test_without_an_id_column_the_step_is_the_id(project):
    project = project.with_settings("data.id=null")
    project.decide(sample_rows(5, seed=1).drop(columns=["id", "attack"]))
    label(project, pd.DataFrame({"step": [2, 4], "attack": [1, 0]}))
    assert project.decisions().label.fillna(-1).tolist() == [-1, 1, -1, 0, -1]
    assert project.run("audit", "show", 2, "--json").json["label"] == 1
