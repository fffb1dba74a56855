import numpy as np
import pandas as pd
import pytest

from cppcoad.rows.features import infer_kinds
from cppcoad.rows.roles import assign_roles, content_hashes, row_keys


def roles(frame, ids=None, seed=0):
    return assign_roles(row_keys(frame, infer_kinds(frame), ids), ids, seed)


@pytest.mark.parametrize("columns", [["load", "service"], ["secure", "service"]], ids=["distinct", "repeated"])
@pytest.mark.parametrize("ids", [None, pd.Series(np.arange(6000) // 2)], ids=["values", "ids"])
def test_roles_have_their_shares_and_a_longer_history_moves_no_row(traffic, columns, ids):
    frame = traffic(6000)[0][columns]
    found = roles(frame, ids)
    assert roles(frame[:1000], None if ids is None else ids[:1000]).tolist() == found[:1000].tolist()
    # Four standard errors.
    assert np.bincount(found) / 6000 == pytest.approx([1 / 3, 1 / 6, 1 / 6, 1 / 3], abs=0.025)
    assert (roles(frame, ids, seed=1) != found).mean() > 0.5


def test_order_letter_case_and_dtype_move_no_row(traffic):
    frame = traffic(300)[0]
    other = frame.assign(service=frame["service"].str.upper()).convert_dtypes().iloc[::-1, ::-1]
    assert roles(other)[::-1].tolist() == roles(frame).tolist()


def test_with_ids_a_corrected_value_moves_no_row(traffic):
    frame, ids = traffic(300)[0], pd.Series(range(300))
    assert roles(frame.assign(load=0.0), ids).tolist() == roles(frame, ids).tolist()


def test_zeros_and_missing_values_hash_alike_whatever_their_sign():
    hashes = content_hashes(pd.DataFrame({"x": [0.0, -0.0, np.nan, -np.nan]}), {"x": "number"}, None)
    assert hashes[0] == hashes[1] != hashes[2] == hashes[3]


def test_the_hashes_that_stores_hold_are_pinned():
    frame = pd.DataFrame({"x": [1.5, None, 1.5], "on": [True, False, True], "kind": ["a", None, "A"]})
    kinds, ids = infer_kinds(frame), pd.Series(["007", "8", "9"])
    assert row_keys(frame, kinds, None).tolist() == [
        -2491150308966741635,
        -6357221639693364482,
        -1130316957200006176,
    ]
    assert row_keys(frame, kinds, ids).tolist() == [
        5443359904635567161,
        -3545417746867351028,
        6062801968427663984,
    ]
    many = pd.DataFrame({"x": range(12)})
    assert roles(many).tolist() == [0, 3, 1, 1, 0, 3, 3, 3, 0, 0, 0, 0]
    assert roles(many, many["x"], seed=1).tolist() == [0, 2, 3, 3, 3, 3, 0, 0, 3, 0, 3, 3]
