import numpy as np

from tasks.ledger.decisions.curves import segments, segments_to
from tests.samples import sample_rows


def sums_by_step(found):
    return {step: sums for each in found for step, sums in zip(each.decisions["step"], each.sums.T, strict=True)}


def test_skipping_what_has_decayed_changes_no_point(project):
    project.decide(sample_rows(6000, seed=1))
    steps = [150, 2500, 2600, 6000]
    with project.ledger.reading() as view:
        whole = sums_by_step(segments(view))
        thinned = sums_by_step(segments_to(view, steps, [], 100, whole[100]))
    assert len(thinned) < len(whole) / 2
    for step in steps:
        np.testing.assert_allclose(thinned[step], whole[step], rtol=1e-9, atol=1e-9)
