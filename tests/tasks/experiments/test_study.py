import pytest

from cppcoad.errors import InputError
from cppcoad.stream.policy import METHODS


def test_all_methods_are_compared_unless_some_are_named(plan):
    everything, named = plan("oran")[1], plan("oran", methods="c-coad,coad")[1]
    assert list(everything.policies[everything.main]) == list(METHODS)
    assert list(named.policies[named.main]) == ["c-coad", "coad"]


def test_a_rule_that_excludes_the_screen_leaves_it_out_unless_it_is_named(plan):
    _, study = plan("oran", "detection.rule=saffron")
    assert set(METHODS) - set(study.policies[study.main]) == {"c-pp-screen"}
    with pytest.raises(InputError, match="needs every p-value in full"):
        plan("oran", "detection.rule=saffron", methods="c-pp-screen")


def test_each_score_has_its_own_recipe(plan):
    _, study = plan("oran", scores="forest,k-means")
    assert [type(config.scorer).__name__ for config in study.configs.values()] == ["Forest", "KMeansDistance"]
    assert study.configs["forest"].scorer.max_depth == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": "c-coda"}, "Did you mean 'c-coad'"),
        ({"steps": 601}, "--steps 600 or fewer"),
        ({"anomaly_rate": 1e-9}, "0 anomalies"),
    ],
)
def test_what_cannot_run_is_refused(plan, options, message):
    with pytest.raises(InputError, match=message):
        plan("oran", **options)
