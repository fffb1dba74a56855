import shutil

import pytest

from tasks.models.promotion import record_gate_outcome
from tasks.report.page import write_report
from tests.browser import chromium, visit
from tests.samples import sample_rows

HOSTILE = ["<script>alert(1)</script>", "=1+1", "\"'><img src=x onerror=alert(1)>", "{{ 7 * 7 }}", "שלום"]


def test_the_report_draws_offline_and_users_text_stays_text(project):
    names = [*HOSTILE, "a\u202eb", "W" * 200]
    extreme = sample_rows(len(names), seed=2, anomaly_rate=1, shift=2).assign(protocol=names, id=names)
    project.decide(sample_rows(200, seed=1), project.write("<b>&amp;.csv", extreme))
    with project.ledger.writing() as writer:
        renamed = {"version": 2, "names": {name: name for name in names}}
        writer.append("model", writer.find("model", 1).body | renamed, 2)
    record_gate_outcome(project.ledger, 2, None, HOSTILE[2], HOSTILE[0])
    path = project.folder / "report.html"
    write_report(project.settings, project.ledger, path)

    with chromium() as browser:
        seen = visit(browser, path.as_uri())
        page = seen.page
        for chart in ("sfdr", "power", "cdar", "saving", "evidence"):
            assert page.locator(f"#{chart} .plot path.line").bounding_box()["width"] > 300
        alarms = page.locator("#evidence .plot path.red")
        assert alarms.evaluate("path => getComputedStyle(path).stroke") == "rgb(209, 52, 43)"
        for section in ("contexts", "alarms"):
            assert {*HOSTILE, r"a\u202eb"} <= set(page.locator(f"#{section} bdi").all_inner_texts())
        for section in ("health", "history"):
            assert all(text in page.locator(f"#{section}").inner_text() for text in (HOSTILE[0], HOSTILE[2]))
        assert "<b>&amp;.csv" in page.locator("#checks bdi").all_inner_texts()
        assert page.locator("script, img, a, link, iframe").count() == 0
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.pdf().startswith(b"%PDF")
    assert seen.errors == []
    assert seen.requests == [path.as_uri()]


@pytest.mark.parametrize(("in_ci", "outcome"), [(False, pytest.skip.Exception), (True, pytest.fail.Exception)])
def test_a_missing_browser_skips_the_test_except_in_ci(monkeypatch, in_ci, outcome):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    monkeypatch.delenv("CI", raising=False)
    if in_ci:
        monkeypatch.setenv("CI", "true")
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="chromium") as raised, chromium():
        pass
    assert raised.type is outcome
