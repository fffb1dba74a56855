"""From a history without labels to a better champion, by verdicts in a browser and the schedules of `serve` alone."""

import pandas as pd
import pytest

from tasks.models.history.fingerprint import is_stale, untested_challenger
from tests.browser import chromium, visit
from tests.samples import Project, sample_rows
from tests.serving import serving

pytestmark = pytest.mark.slow


def stream_rows(count, seed):
    """Besides the kind that hides in the history, one row in fifty is of a kind that lies far out."""
    rows = sample_rows(count, seed, anomaly_rate=0.08).assign(kind=lambda rows: rows["attack"].map({1: "hidden"}))
    rows.loc[rows.index % 50 == 7, ["delay", "attack", "kind"]] = [-40, 1, "far"]
    return rows


def test_verdicts_in_the_console_lead_a_scheduled_retraining_to_a_model_that_catches_what_the_first_missed(
    cppcoad, tmp_path
):
    project, history = Project(tmp_path, cppcoad), sample_rows(5000, seed=0, anomaly_rate=0.08)
    first, second = stream_rows(300, seed=1), stream_rows(2000, seed=2)
    truth = pd.concat([history, first]).set_index("id")["attack"]
    past = project.write("past.csv", history.drop(columns="attack")).read_bytes()
    assert project.run("init", "past.csv", "--id", "id").exit_code == project.run("train").exit_code == 0
    settings, ledger = project.settings, project.ledger

    def deliver(name, rows):
        """The recall of each kind, and the false share."""
        start = ledger.state().step
        project.write(name, rows.drop(columns=["attack", "kind"])).replace(tmp_path / "inbox" / name)
        served.until(lambda: ledger.state().step > start)
        alarm = project.decisions()["alarm"][start:].to_numpy() == 1
        return rows.assign(alarm=alarm).groupby("kind")["alarm"].mean(), 1 - rows["attack"][alarm].mean()

    with serving(project.with_settings("schedule.detect=15s", "schedule.retrain=30s")) as served, chromium() as browser:
        recall, _ = deliver("first.csv", first)
        assert recall["far"] == 1 and recall["hidden"] < 0.1

        seen, kinds = visit(browser, f"{served.addresses['console']}/review"), set()
        seen.page.set_default_timeout(120_000)
        for _ in range(125):
            card = seen.page.locator(".card.current")
            kinds.add(card.get_attribute("data-kind"))
            seen.page.keyboard.press("a" if truth[card.get_attribute("data-id")] else "n")
        # The next round is fetched only once every verdict is saved.
        seen.page.locator(".card.current").wait_for()
        assert kinds == {"history", "alarm", "spot check"} and seen.errors == []

        served.until(lambda: not is_stale(settings, ledger, False) and untested_challenger(ledger) is None)
        served.until(lambda: "was promoted (cppcoad retrain" in served.told)
        recall, false_share = deliver("second.csv", second)
        assert recall["far"] == 1 and recall["hidden"] > 0.8 and false_share < 0.2

        seen.page.goto(f"{served.addresses['console']}/models/{ledger.state().champion}")
        assert "learnt from verdicts" in seen.page.inner_text("main")
    assert (tmp_path / "past.csv").read_bytes() == past and settings.data.history == "past.csv"
    assert project.run("audit", "verify").exit_code == project.run("audit", "replay").exit_code == 0
