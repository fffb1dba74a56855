import re

import numpy as np
import pandas as pd
import pytest

from cppcoad.rows.times import SECOND
from tasks.models.promotion import roll_back
from tasks.report import excerpts
from tasks.report.excerpts import Excerpt
from tasks.report.incident_chart import draw_incident
from tasks.report.incidents import shown_incidents
from tests.samples import Project, sample_rows, tamper
from tests.tasks.report.pages import element, page_of, words

HOST, HISTORY, SPIKE = "<b>Straße", 700, 850
OF_TABLES = re.compile(r"sFDR|CDAR|twin|quer|pool|drift|p-value|\bZ\b", re.IGNORECASE)
SETTINGS = """\
stream: drawn
data: {history: history.csv, time: time, entity: host, metric: kpi, features: {value: number}}
series: {enabled: true}
"""


def long_rows():
    """Two hosts with two metrics each. `tick` counts the quarters of an hour, and one value is far out."""
    keys = pd.MultiIndex.from_product([range(1000), [HOST, "db"], ["cpu", "load"]], names=["tick", "host", "kpi"])
    rows = keys.to_frame(index=False)
    level = 50 + 100 * (rows["kpi"] == "load") + 1000 * (rows["host"] == "db")
    rows["value"] = level + np.random.default_rng(0).uniform(-1, 1, len(rows))
    rows.loc[4 * SPIKE + 1, "value"] = 190
    rows["time"] = pd.Timestamp("2026-01-05") + rows["tick"] * pd.Timedelta("15min")
    return rows.set_index("tick")


@pytest.fixture(scope="module")
def decided(cppcoad, tmp_path_factory):
    project, rows = Project(tmp_path_factory.mktemp("drawn"), cppcoad), long_rows()
    project.write("history.csv", rows.loc[: HISTORY - 1])
    (project.folder / "cppcoad.yaml").write_text(SETTINGS)
    outcome = project.run("train")
    assert outcome.exit_code == 0, outcome.stderr
    shouted = rows.loc[800:829].assign(
        host=lambda rows: rows["host"].map(str.upper), kpi=lambda rows: rows["kpi"].str.upper()
    )
    stray = rows.loc[[860]].assign(time=pd.Timestamp("1999-01-01"))
    project.decide(rows.loc[HISTORY:799], shouted, rows.loc[830:860], stray, rows.loc[861:])
    return project


@pytest.fixture
def series(decided, tmp_path):
    return decided.copy(tmp_path / "series")


def excerpt_of(project):
    with project.ledger.reading() as view:
        return next(shown.chart.excerpt for shown in shown_incidents(view) if shown.standing.entity == HOST)


def test_an_incident_leads_the_page_and_nothing_of_tables_is_shown(decided):
    page = page_of(decided)
    incidents = element(page, "incidents")
    assert re.search(f"{HOST} no verdict At 2026-01-13 20:30 UTC .* load is 190, usually 149", words(incidents))
    assert all(f'class="{layer}"' in incidents for layer in ("trace blue", "ribbon green", "dots red", "haze amber"))
    assert HOST not in page and "</svg><bdi>load</bdi>" in incidents and ">value<" not in incidents
    assert re.findall(r'<section id="(\w+)"', page) == ["now", "health", "incidents", "checks", "history"]
    assert not OF_TABLES.search(words(page))


def test_an_excerpt_is_one_series_however_it_is_spelt_and_without_stray_times(decided):
    excerpt, rows = excerpt_of(decided), long_rows().loc[SPIKE - 100 : SPIKE + 100]
    np.testing.assert_allclose(excerpt.values, rows["value"][(rows["host"] == HOST) & (rows["kpi"] == "load")])
    assert ((excerpt.low > 145) & (excerpt.low < excerpt.high) & (excerpt.high < 155))[:101].all()
    assert np.flatnonzero(excerpt.incidents).tolist() == [100]


@pytest.mark.parametrize(("limit", "value"), [("_MOST_PIECES", 1), ("_MOST_UNPACKED", 10)])
def test_each_limit_ends_the_reading_after_the_peak(decided, monkeypatch, limit, value):
    monkeypatch.setattr(excerpts, limit, value)
    excerpt = excerpt_of(decided)
    assert len(excerpt.values) <= 50 and 190 in excerpt.values


@pytest.mark.parametrize(
    "limits", [{"_MOST_ROWS": 160, "_SAMPLES": 20}, {"ROW_GROUP": 12, "_MOST_PIECES": 40}], ids=["rows", "pieces"]
)
def test_a_sample_of_a_long_incident_reaches_the_newest_row_in_one_line(decided_fleet, monkeypatch, limits):
    def chart():
        with decided_fleet.ledger.reading() as view:
            return next(shown.chart for shown in shown_incidents(view) if shown.standing.incident["number"] == 7)

    whole = chart().excerpt
    for name, value in limits.items():
        monkeypatch.setattr(excerpts, name, value)
    sample = chart()
    assert whole.is_whole and not sample.excerpt.is_whole and len(sample.excerpt.times) < 0.7 * len(whole.times)
    assert {whole.times[0], whole.start, whole.times[-1]} <= set(sample.excerpt.times)
    assert np.diff(sample.excerpt.times).max() < np.ptp(whole.times) / 8
    assert next(layer.path for layer in sample.canvas.layers if layer.label == "cpu").count("M") == 1


def test_damaged_inputs_cost_only_the_chart(series):
    tamper(series, "UPDATE parts SET inputs = 'none'")
    incidents = element(page_of(series), "incidents")
    assert "load is 190" in incidents and "<svg" not in incidents


def test_a_stream_may_turn_into_a_table_and_back(series):
    table = series.with_settings("series.enabled=false", "data.metric=null", "model.score=k-means")
    table.run("train")
    assert table.run("promote", "2", "--force", "--reason=tables").exit_code == 0
    assert "No charts yet" in page_of(table)
    table.decide(long_rows().loc[900:].assign(time=lambda rows: rows["time"] + pd.Timedelta(days=2)))
    page = page_of(table)
    assert "does not cover the 1,204 rows judged as series" in words(element(page, "guarantee"))
    assert "judged as series" in element(page, "evidence")
    assert all(int(step.replace(",", "")) > 1204 for step in re.findall(r"step ([\d,]+)", element(page, "alarms")))
    roll_back(table.ledger, "series again")
    assert not OF_TABLES.search(words(page_of(series)))


def test_a_table_with_times_shows_its_newest_incidents_without_a_band(project):
    rows = sample_rows(300, seed=1).assign(at=pd.date_range("2026-01-05", periods=300, freq="h"))
    project = project.with_settings("data.time=at", "incidents.gap=1h")
    project.decide(rows)
    incidents = element(page_of(project), "incidents")
    assert f"the newest 8 of {project.ledger.state().incidents}. cppcoad alarms" in words(incidents)
    assert 'class="specks grey"' in incidents and "ribbon" not in incidents


@pytest.mark.parametrize("wild", [1e30, np.inf, -np.inf])
def test_a_wild_value_lies_on_the_edge_and_many_rows_make_a_small_chart(wild):
    count, rng = 10_000, np.random.default_rng(0)
    values, incidents = rng.uniform(10, 20, count), np.zeros(count, dtype=int)
    values[5000], incidents[5000], values[100:400] = wild, 1, np.nan
    times, band = np.arange(count) * SECOND, (np.full(count, 10.0), np.full(count, 20.0))
    excerpt = Excerpt(
        times, values, *band, incidents, np.zeros(count, dtype=bool), times[5000], times[5000], as_line=True
    )
    canvas = draw_incident(excerpt, 1)
    paths = {layer.label: layer.path for layer in canvas.layers}
    assert canvas.y.high - canvas.y.low <= 20
    assert any(label[0] in "≤≥" for label in canvas.y.ticks.values())
    assert paths["alarm"] == f"M1000,{0 if wild > 0 else 2000}h.01"
    assert paths["value"].count("M") == 2
    assert sum(map(len, paths.values())) < 30_000
    assert list(canvas.x.ticks.values())[:2] == ["0", "2k"]
