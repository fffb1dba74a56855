import io
import json
from dataclasses import replace

import pandas as pd
import pytest

from tasks.experiments.figures import curves_figure, draw_figures
from tasks.experiments.record import write_results


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_table_follows_from_the_curves_on_disk(compare, tmp_path):
    files = write_results(compare("oran", methods="c-pp-coad", runs=1), tmp_path)
    assert [file.name for file in files] == ["results.json", "curves.csv", "curves.png"]
    numbers, curves = json.loads(files[0].read_text())["methods"]["c-pp-coad"], pd.read_csv(files[1])
    assert numbers["sfdr_max"] == pytest.approx(curves["sfdr"].max())
    assert numbers["cdar"] == pytest.approx(curves["cdar"][40:].mean())
    assert numbers["power"] == pytest.approx(curves["power"][40:].mean())
    assert numbers["sfdr_se"] is None


def test_figures_mark_missing_guarantees_and_violations(compare):
    figures = dict(draw_figures(compare("oran", methods="c-coad,po-coad", runs=5, alpha="0.1,0.2")))
    assert list(figures) == ["grid.png", "curves-1.png", "curves-2.png"]
    assert legend(figures["grid.png"]) == ["c-coad", "po-coad (no guarantee)"]
    assert legend(figures["curves-1.png"]) == ["c-coad", "po-coad (no guarantee; violates α)"]


def test_users_text_is_not_read_as_mathematics(compare):
    summary = compare("oran", methods="coad", runs=1)
    summary = replace(summary, study=replace(summary.study, title=r"$\nosuchsymbol{$"))
    figure = curves_figure(summary, summary.study.main)
    (title,) = figure.texts
    assert title.get_text().startswith(summary.study.title) and not title.get_parse_math()
    assert [text.get_parse_math() for text in figure.legends[0].get_texts()] == [False]
    figure.savefig(io.BytesIO())
