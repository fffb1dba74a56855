"""From an export, through `init` and `train`, to the alarms on later batches."""

import json
import re
import shlex

import mlflow
import numpy as np
import pandas as pd
import pytest

from tasks.stream.detection.holding import quarantined_files
from tests.samples import Project, history_of

pytestmark = pytest.mark.xdist_group("exports")


def events(count, seed, **fixed):
    """Records of a plant's network. Only those of TCP have the key `tcp`, and with it most of the features."""
    rng, records = np.random.default_rng(seed), []
    for at in range(count):
        record = {
            "stime": 1_769_869_800 + 10**6 * seed + 60 * at,
            "proto": rng.choice(["tcp", "udp"]),
            "spare_pump": 0,
            "temp": f"{rng.normal(21, 0.3):.1f} °C",
            "attack": 0,
        } | fixed
        inner = {name: round(rng.normal(50, 5), 2) for name in ("window", "rtt", "mss")}
        records.append(record | ({"tcp": inner} if record["proto"] == "tcp" else {}))
    return records


def write(project, name, records):
    (project.folder / name).parent.mkdir(exist_ok=True)
    (project.folder / name).write_text("".join(json.dumps(record) + "\n" for record in records))
    return project.folder / name


@pytest.fixture(scope="module")
def trained_plant(cppcoad, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("plant"), cppcoad)
    write(project, "past/1.jsonl", events(100, seed=0, proto="udp"))
    write(project, "past/2.jsonl", events(1500, seed=1))
    for command in (["init", "past", "--context", "proto", "--label", "attack"], ["train"]):
        outcome = project.run(*command)
        assert outcome.exit_code == 0, outcome.stderr
    return project


@pytest.fixture
def plant(trained_plant, tmp_path):
    return trained_plant.copy(tmp_path / "plant")


def test_later_epochs_raise_no_alarm(plant):
    (outcome,) = plant.decide(write(plant, "new.jsonl", events(100, seed=2)))
    assert (outcome["rows"], outcome["alarms"]) == (100, 0)


@pytest.mark.parametrize(("name", "value", "number"), [("spare_pump", 120, 120), ("temp", "95.0 °C", 95)])
def test_a_pump_that_starts_and_a_fever_alarm_by_name(plant, name, value, number):
    (outcome,) = plant.decide(write(plant, "new.jsonl", events(1, seed=2) + events(1, seed=3, **{name: value})))
    (alarm,) = outcome["first_alarms"]
    assert (alarm["step"], alarm["reasons"][0]["feature"], alarm["reasons"][0]["value"]) == (2, name, number)


@pytest.mark.parametrize("on_failure", ["degrade", "quarantine"])
def test_a_batch_without_an_optional_key_keeps_its_guarantee(plant, on_failure):
    plant = plant.with_settings(f"checks.on_failure={on_failure}")
    (outcome,) = plant.decide(write(plant, "new.jsonl", events(60, seed=2, proto="udp")))
    assert (outcome["rows"], outcome["without_guarantee"], outcome["failed_checks"]) == (60, 0, [])


def test_a_key_that_its_context_always_had_is_still_missed(plant):
    records = [record | {"proto": "tcp"} for record in events(60, seed=2, proto="udp")]
    (outcome,) = plant.decide(write(plant, "new.jsonl", records))
    assert outcome["degraded"]["rows"] == 60 and "tcp.window" in outcome["degraded"]["reasons"][0]


def test_a_label_that_means_unknown(plant):
    batch = write(plant, "new.jsonl", events(9, seed=2, attack=-999) + events(1, seed=3, attack=1))
    (outcome,) = plant.decide(batch)
    assert outcome["without_guarantee"] == 0 and "'-999'" in outcome["failed_checks"][0]["detail"]
    assert plant.decisions().label.fillna(-1).tolist() == [-1] * 9 + [1] and not quarantined_files(plant.settings)


def test_the_registered_model_reads_units_too(plant):
    (folder,) = (path.parent for path in plant.settings.home.rglob("MLmodel"))
    rows = pd.json_normalize(events(1, seed=2, proto="tcp") * 2).assign(temp=["21.5 °C", "21.5"])
    assert mlflow.pyfunc.load_model(str(folder)).predict(rows).score.nunique() == 1


def test_a_normal_class_without_a_label_is_refused(plant):
    outcome = plant.with_settings("data.label=null", "data.normal=ok").run("train")
    assert outcome.exit_code == 2 and "Set data.label, or remove data.normal" in outcome.stderr


def table(first):
    return "x,load\n" + "".join(f"{cell},{at * 7 % 11}\n" for at, cell in enumerate([first, *[5, 9, 7] * 20]))


@pytest.mark.parametrize(
    ("text", "advice", "value"),
    [
        (table("oops"), "data.missing_values", "oops"),
        (table("oops"), "data.features.x", "category"),
        (table("12 kg"), "data.units.x", "kg"),
        (table("1.2K"), "data.units.x", "1"),
        (table('"1,234"'), "data.decimal", ","),
        ("0,1,2\n5,5,5\n6,7,8\n", "data.header", "true"),
        ("a:b\n1:7.5\n2:6\n3:8.5\n4:1\n5:2.5\n6:3\n", "data.delimiter", ":"),
    ],
)
def test_the_advice_of_init_works_when_followed(cppcoad, tmp_path, text, advice, value):
    (tmp_path / "rows.csv").write_text(text)
    refusal = cppcoad("init", "rows.csv", cwd=tmp_path)
    assert refusal.exit_code == 2 and f"`{advice}`" in refusal.stderr and "--set KEY=VALUE" in refusal.stderr
    assert cppcoad("init", "rows.csv", "--set", f"{advice}={value}", cwd=tmp_path).exit_code == 0
    assert len(history_of(Project(tmp_path, cppcoad).settings).table) == text.count("\n") - 1


def test_a_column_that_is_left_out_can_be_had_as_init_says(cppcoad, tmp_path):
    project = Project(tmp_path, cppcoad)
    project.write("rows.csv", pd.DataFrame({"Up Time": [f"{at} h" for at in range(60)], "load": [1, 5, 2] * 20}))
    (option,) = re.findall(r"--set \S+", project.run("init", "rows.csv").stdout)
    assert list(project.settings.data.features) == ["load"]
    assert project.run("init", "rows.csv", "--force", *shlex.split(option.replace("NAME", "'up time'"))).exit_code == 0
    assert history_of(project.settings).table.frame["Up Time"].tolist() == list(range(60))


def test_a_whole_list_of_features_spares_the_other_columns(cppcoad, tmp_path):
    (tmp_path / "rows.csv").write_text(table("oops"))
    assert cppcoad("init", "rows.csv", "--set", "data.features={load: category}", cwd=tmp_path).exit_code == 0
    assert Project(tmp_path, cppcoad).settings.data.features == {"load": "category"}
