"""One contract for every kind of twin, then what is special to each."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity

from cppcoad import Detector, InputError, Rows, Twin
from cppcoad.rows.contexts import ContextSpec
from cppcoad.scoring.twins import MixtureTwin, as_twin

RULE = ContextSpec("protocol")


@pytest.fixture(params=["gmm", "mixture", "kernel", "sampler", "table"])
def given(request, traffic, source):
    return {
        "gmm": "gmm",
        "mixture": GaussianMixture(2),
        "kernel": KernelDensity(bandwidth=0.2),
        "sampler": lambda context, count, rng: source(context, count, rng.integers(9000)),
        "table": traffic(3000, seed=5, rate=0)[0],
    }[request.param]


@pytest.fixture
def nominal(source, prepared):
    return prepared(source("UDP", 500, 0).drop(columns="protocol"))


def draw(twin, nominal, seed=0):
    drawn = as_twin(twin, RULE).draw(nominal, "UDP", 2000, np.random.default_rng(seed))
    return (drawn if isinstance(drawn, Rows) else nominal.features.prepare(drawn)).frame


def test_draws_are_legal_and_like_the_context(given, nominal):
    assert isinstance(as_twin(given, RULE), Twin)
    drawn = draw(given, nominal)
    assert len(drawn) == 2000
    assert set(drawn["secure"]) == {0, 1}
    assert set(drawn["service"]) == {"web", "mail", "dns"}
    # Four standard errors; the mean over both contexts is 0.5.
    assert drawn["load"].mean() == pytest.approx(1, abs=0.2)
    assert drawn["delay"].std() == pytest.approx(2, abs=0.3)


def test_draws_follow_the_generator_and_change_no_real_row(given, nominal):
    before, first = nominal.numbers.copy(), draw(given, nominal)
    assert_frame_equal(draw(given, nominal), first)
    assert not draw(given, nominal, seed=1).equals(first)
    assert np.array_equal(nominal.numbers, before)


def test_a_faithful_twin_earns_trust_and_survives_saving(given, traffic, tmp_path):
    detector = Detector(context="protocol", twin=given).fit(traffic(2400, rate=0)[0])
    assert detector.summary()["twin_trust"].min() > 0.3
    detector.save(tmp_path / "stream")
    rows = traffic(50, seed=1)[0]
    assert_frame_equal(Detector.load(tmp_path / "stream").detect(rows), detector.detect(rows))


def test_a_twin_that_is_too_tame_loses_trust(traffic):
    history = traffic(1200, rate=0)[0]
    twin = history.assign(load=-5.0).drop(columns="protocol")
    detector = Detector(context="protocol", score="column:load", polarity="higher", twin=twin)
    assert detector.fit(history).summary()["twin_trust"].max() < 0.01


@pytest.mark.parametrize("components", [1, 2, 3, 5])
def test_bic_finds_the_number_of_components(components):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 2)) + 8 * rng.integers(components, size=(600, 1))
    assert MixtureTwin().fit_mixture(values, 0).n_components == components


def test_categories_stay_with_their_component(prepared):
    busy = np.arange(400) % 2 == 0
    load = np.random.default_rng(0).normal(size=400) + 20 * busy
    drawn = draw("gmm", prepared(pd.DataFrame({"load": load, "state": np.where(busy, "busy", "idle")})))
    assert ((drawn["load"] > 10) == (drawn["state"] == "busy")).all()


@pytest.mark.parametrize(
    ("twin", "message"),
    [
        ("gan", "twin must be one of"),
        (None, "no twin"),
        (GaussianMixture, "not a class"),
        (pd.DataFrame(), "empty"),
        (pd.DataFrame({"load": [1.0]}), "The twin's rows lack the columns 'protocol', 'delay'"),
        (lambda context, count, rng: None, "gave no rows"),
        (lambda count: None, "The twin failed with TypeError"),
    ],
)
def test_a_broken_twin_is_named(traffic, twin, message):
    with pytest.raises(InputError, match=message):
        Detector(twin=twin).fit(traffic(200)[0])
