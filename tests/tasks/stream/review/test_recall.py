import re

from tests.samples import sample_rows


def test_verdicts_mostly_on_alarms_leave_recall_unknown(project):
    rows = sample_rows(300, seed=1, anomaly_rate=0.2)
    project.decide(rows.drop(columns="attack"))
    alarm, anomaly = project.decisions().alarm == 1, rows.attack == 1
    one_quiet_row = rows.index == rows.index[~alarm & ~anomaly][0]
    project.write("verdicts.csv", rows[alarm | one_quiet_row][["id", "attack"]])

    metrics = project.run("label", "verdicts.csv", "--json").json["metrics"]
    assert metrics["recall"] is None
    assert 0 < metrics["recall_low"] < alarm[anomaly].mean() <= metrics["recall_high"]
    assert metrics["precision"] == anomaly[alarm].mean()
    assert f"recall unknown (at least {metrics['recall_low']:.3f})" in project.run("status").stdout
    project.run("report", "-o", "report.html")
    assert re.search(r"<dt>Recall</dt><dd[^>]*>unknown<", (project.folder / "report.html").read_text())


def test_confirming_some_alarms_leaves_precision_unknown(project):
    rows = sample_rows(300, seed=1, anomaly_rate=0.2)
    rows["attack"] = rows.attack.where((rows.attack == 1) & (rows.index < 100))
    project.decide(rows)
    assert project.run("status", "--json").json["metrics"]["precision"] is None
    assert "precision unknown (at least " in project.run("status").stdout
