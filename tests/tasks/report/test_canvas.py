import numpy as np
import pytest

from tasks.report.axes import linear_axis, log_axis, range_axis, step_axis, time_axis
from tasks.report.canvas import SIDE, Canvas


def canvas_of(steps):
    return Canvas(step_axis(steps), linear_axis(1), np.arange(1.0, steps + 1))


@pytest.mark.parametrize("most", [0, 1e-9, 0.15, 0.3, 1, 19.99, 20, 399, 2.4e9])
def test_a_linear_axis_holds_its_values_with_a_few_distinct_ticks(most):
    axis = linear_axis(most)
    assert axis.high >= most * (1 - 1e-9)
    assert 2 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 6


@pytest.mark.parametrize("ends", [(0, 0), (7, 7), (-5e6, -1), (1e9, 1e9 + 3), (1e-9, 3e-9), (-1e300, 1e300)])
def test_a_range_axis_holds_its_values_with_distinct_ticks(ends):
    axis = range_axis(*ends)
    assert axis.low <= ends[0] <= ends[1] <= axis.high * (1 + 1e-9)
    assert 2 <= len(set(axis.ticks.values())) == len(axis.ticks) <= 7


@pytest.mark.parametrize("seconds", [0, 3, 500, 9e4, 1e6, 2e7, 1e9, 1e12])
def test_a_time_axis_has_a_few_ticks_for_any_length(seconds):
    axis = time_axis(1.77e9, 1.77e9 + seconds)
    assert 1 <= len(axis.ticks) <= 7
    assert all(axis.low <= tick <= axis.high for tick in axis.ticks)


def test_a_trace_and_a_ribbon_break_at_holes():
    canvas, values, runs = canvas_of(5), np.array([1, np.nan, 1, 1, 1]), np.array([0, 0, 0, 0, 1])
    canvas.trace(values, runs, "blue", "value")
    canvas.ribbon(values - 1, values, runs, "green", "usual")
    assert [layer.path.count("M") for layer in canvas.layers] == [3, 3]


def test_counts_get_whole_ticks():
    assert list(linear_axis(2, whole=True).ticks.values()) == ["0", "1", "2"]
    assert list(step_axis(1).ticks.values()) == ["1"]


@pytest.mark.parametrize("values", [[0, 1e-3, 40], [0], [1e-300, 0.5], [np.nan, 2, np.inf], [1]])
def test_a_log_axis_has_a_place_for_every_z(values):
    axis = log_axis(np.array(values, dtype=float))
    places = axis.place(np.array([value for value in values if not np.isnan(value)]))
    assert ((places >= 0) & (places <= 1)).all()
    assert 2 <= len(axis.ticks) <= 8


def test_zero_lies_below_the_smallest_z_and_one_below_the_largest():
    values = np.array([0, 1e-3, 1, 2])
    assert (np.diff(log_axis(values).place(values)) > 0).all()


def test_one_step_makes_a_line_across_the_chart():
    canvas = canvas_of(1)
    canvas.line(np.array([0.5]), "blue")
    assert canvas.layers[0].path == f"M0,{SIDE // 2} {SIDE},{SIDE // 2}"


def test_a_layer_with_nothing_to_draw_stays_out_of_the_legend():
    canvas, nothing = canvas_of(3), np.full(3, np.nan)
    canvas.dots(nothing, "red", "alarm")
    canvas.band(nothing, nothing, "grey", "range")
    canvas.shade(np.zeros(3, dtype=bool), "amber", "drift")
    assert canvas.layers == []


def test_shading_covers_each_run_of_buckets():
    canvas = canvas_of(4)
    canvas.shade(np.array([True, False, True, True]), "amber", "drift")
    assert canvas.layers[0].path == "M0,0H500V2000H0ZM1000,0H2000V2000H1000Z"
