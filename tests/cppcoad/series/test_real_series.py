"""The count of the benchmark, and what both algorithms reach on its six families."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.series_data import of_detector, read_families
from benchmarks.series_families import Recording, count, nab_points


def test_the_scoring_of_nab_rewards_an_early_alert_and_charges_for_a_false_one():
    assert nab_points(np.array([100, 150]), [(100, 199)]) == pytest.approx(1)
    assert nab_points(np.array([5, 900]), [(100, 199)]) == pytest.approx(-1.22)


def test_near_labels_are_one_event_and_an_alert_may_come_a_little_early_or_late():
    labels = np.isin(np.arange(1000), [10, 200, 224, 400, 600])
    found = count([Recording(pd.DataFrame(), labels, 100)], [np.array([195, 230, 410, 611])])
    assert found == (3, 2, 1) and found.f1 == pytest.approx(2 / 3)


@pytest.mark.filterwarnings("ignore")
def test_algorithm_2_does_better_on_real_series(real_data):
    families = read_families(real_data)
    old, new = of_detector(families, algorithm=1), of_detector(families)
    assert [round(each.f1, 2) for each in old.counts.values()] == [0.56, 0.44, 0.62, 0.43, 0.26, 0.62]
    assert new.mean() >= 0.58 and new.mean("false_share") <= 0.38 and new.counts["AIOps"].f1 >= 0.72 and new.nab >= 70
    assert all(new.counts[family].f1 >= old.counts[family].f1 - 0.05 for family in families)
