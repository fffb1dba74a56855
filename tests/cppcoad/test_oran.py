import pytest

from cppcoad import Detector, oran


def test_the_generator_has_the_stated_shares_and_means():
    rows = oran.generate(20_000)
    means = rows.groupby(oran.LABEL)["kpi_1"].mean()
    # Each tolerance is about four standard errors.
    assert rows[oran.LABEL].mean() == pytest.approx(0.1, abs=0.009)
    assert means.tolist() == pytest.approx([0.3 * 4, 6.5], abs=0.14)
    assert rows[oran.CONTEXT].value_counts(normalize=True).tolist() == pytest.approx([0.25] * 4, abs=0.013)


@pytest.mark.parametrize("context", [None, "poor"])
def test_the_source_repeats_a_request_and_never_a_row(context):
    first, second = oran.nominal_source(context, 50), oran.nominal_source(context, 50, start=50)
    assert first.equals(oran.nominal_source(context, 50))
    assert len({*first["kpi_1"], *second["kpi_1"]}) == 100
    assert set(first[oran.CONTEXT]) == ({context} if context else set(oran.CHANNELS))


def test_conflicts_are_found_from_history_to_alarm():
    detector = Detector(context=oran.CONTEXT, calibration="fresh", source=oran.nominal_source)
    rows = oran.generate(120, seed=1)
    decisions = detector.fit(oran.generate(3000), oran.LABEL).detect(rows)
    assert decisions["alarm"][rows[oran.LABEL] == 1].mean() > 0.8
    assert rows[oran.LABEL][decisions["alarm"]].mean() > 0.8
    assert set(decisions["guarantee"]) == {"proved"}
