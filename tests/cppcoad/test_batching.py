"""How a stream is cut up, and where it is saved and loaded, changes no decision."""

import pickle
from copy import deepcopy
from functools import partial

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from cppcoad import Detector, PoolExhaustedError
from cppcoad.review import memory
from cppcoad.scoring.twins import MixtureTwin
from cppcoad.stream.policy import METHODS

QUICK = {"context": "protocol", "twin": MixtureTwin(1), "calibration_size": 150, "random_state": 3}


@pytest.fixture(scope="module")
def stream(traffic):
    rows = traffic(24, seed=1, rate=0.3)[0]
    rows.loc[[3, 15], "protocol"] = ["ICMP", None]
    rows.loc[5, "delay"], rows.loc[7, "service"] = None, "ftp"
    return rows


def assert_cuts_do_not_matter(detector, stream, path, source=None):
    whole = deepcopy(detector).detect(stream)
    assert 0 < whole["alarm"].sum() < len(stream)
    single = deepcopy(detector)
    rows = [single.detect(stream.iloc[[row]]) for row in range(len(stream))]
    assert_frame_equal(pd.concat(rows), whole, check_exact=True)
    pieces = [detector.detect(stream[:5]), detector.detect(stream[5:5]), detector.detect(stream[5:11])]
    detector.save(path)
    pieces.append(Detector.load(path, source=source).detect(stream[11:]))
    assert_frame_equal(pd.concat(pieces), whole, check_exact=True)


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
@pytest.mark.parametrize(
    "settings",
    [*({"method": name} for name in METHODS), {"rule": "saffron"}, {"rule": "addis"}, {"zeta": "lord"}],
    ids=lambda settings: next(iter(settings.values())),
)
def test_cuts_do_not_matter(traffic, stream, tmp_path, settings, mode):
    detector = Detector(**QUICK, calibration=mode, **settings).fit(traffic(600, rate=0)[0])
    detector.add_nominal(traffic(5000, seed=2, rate=0)[0])
    assert_cuts_do_not_matter(detector, stream, tmp_path / "stream")


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if method.uses_pool])
def test_cuts_do_not_matter_with_a_source(traffic, source, stream, tmp_path, method, mode):
    detector = Detector(**QUICK, method=method, calibration=mode, source=source)
    assert_cuts_do_not_matter(detector.fit(traffic(300, rate=0)[0]), stream, tmp_path / "stream", source)


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
def test_cuts_do_not_matter_with_a_source_that_gives_a_page_at_a_time(traffic, source, stream, tmp_path, mode):
    def paged(context, count, start):
        return source(context, min(count, 40), start)

    detector = Detector(**QUICK, calibration=mode, source=paged).fit(traffic(300, rate=0)[0])
    assert_cuts_do_not_matter(detector, stream, tmp_path / "stream", paged)


def test_a_dry_pool_leaves_the_stream_as_it_was(traffic, source, stream):
    detector = Detector(**QUICK, calibration="fresh").fit(traffic(1200, rate=0)[0])
    untroubled = deepcopy(detector)
    with pytest.raises(PoolExhaustedError, match="ran dry") as dry:
        detector.detect(stream)
    # The names are those that a source is asked for.
    for context, count in dry.value.needed.items():
        for each in (detector, untroubled):
            each.add_nominal(source(context, count, 0))
    assert_frame_equal(detector.detect(stream), untroubled.detect(stream), check_exact=True)


@pytest.mark.parametrize("mode", ["reuse", "fresh"])
def test_what_a_detector_holds_is_bounded_over_a_long_stream(traffic, mode, monkeypatch):
    monkeypatch.setattr(memory, "MOST_CASES", 5)
    source = partial(endless, traffic(400, seed=2, rate=0)[0])
    detector = Detector(
        **QUICK | {"calibration_size": 20}, method="c-pp-screen", calibration=mode, zeta="lord", source=source
    )
    detector.fit(traffic(600, rate=0)[0])
    rows = traffic(2000, seed=1, rate=0.003)[0]

    def bytes_after(batches):
        for _ in range(batches):
            detector.add_nominal(source("TCP", 8))
            detector.detect(rows)
        return len(pickle.dumps(detector))

    early = bytes_after(2)
    # To keep even one byte a step would take 20 kB.
    assert bytes_after(10) - early < 10_000


def test_a_pool_drops_the_rows_that_no_step_will_read(traffic, stream):
    history, more = traffic(600, rate=0)[0], traffic(6000, seed=2, rate=0)[0]
    reuse, fresh = (Detector(**QUICK, calibration=mode).fit(history) for mode in ("reuse", "fresh"))
    reuse.add_nominal(more)
    assert reuse.summary()["calibration_rows"].tolist() == [150, 150]
    fresh.add_nominal(more)
    before, used = fresh.summary()["calibration_rows"].sum(), fresh.detect(stream)["rows_used"].sum()
    assert fresh.summary()["calibration_rows"].sum() == before - used


def endless(table, context, count):
    return table[table["protocol"] == context].head(count)
