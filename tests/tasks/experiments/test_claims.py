"""The paper's claims on O-RAN, at 5 splits rather than 100.

The standard errors are then about 0.03 on power and 0.3 on CDAR, so the tolerances are 0.09 and 1.
"""

import pytest


@pytest.fixture(scope="module")
def result(compare):
    return compare("oran", small=False, runs=5, trust_decay="5,10").as_json()


def test_exactly_the_methods_without_a_guarantee_violate_the_target(result):
    broken = {name for name, each in result["methods"].items() if each["violation"]}
    assert broken == {"po-coad", "c-po-coad", "stat-ad", "fc-coad"}
    for name, each in result["methods"].items():
        assert (each["guarantee"] == "none") == (name in broken)
        assert name in broken or each["sfdr_max"] <= 0.1 + 2 * each["sfdr_se"]


def test_power_and_cdar_are_the_authors(result):
    assert result["methods"]["c-pp-coad"]["power"] == pytest.approx(0.61, abs=0.09)
    assert result["methods"]["c-pp-coad"]["cdar"] == pytest.approx(17.2, abs=1)
    assert result["methods"]["c-coad"]["cdar"] == pytest.approx(20, abs=0.01)


def test_a_larger_lambda_buys_more_real_data(result):
    low, high = (point["methods"]["c-pp-coad"]["cdar"] for point in result["grid"])
    assert high > low + 1


def test_the_screen_keeps_the_alarms_of_always_querying_for_few_queries(result):
    screen = result["methods"]["c-pp-screen"]
    assert screen["recall_kept"] >= 0.97
    assert screen["query_rate"] <= result["anomaly_rate"] + 0.05
