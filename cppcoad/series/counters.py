"""Finding the series that are counters, so that they are judged by their rates."""

from itertools import product

import numpy as np

from cppcoad.rows.trends import is_counter, is_named_counter
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.rules import Rules, rules_for


def with_counters(model: SeriesModel, rows: SeriesRows) -> Rules:
    """The model's rules, with `counter` added for each counter among these rows of which no rule says either way."""
    rules, tracks, groups = dict(model.spec.metrics), rows.tracks(), rows.metrics.groups().values()
    orders = [each[np.lexsort((rows.times[each], tracks[each]))] for each in groups]
    names = model.series_names(rows.metrics.names[rows.metrics.codes[order[0]]] for order in orders)
    cells = product(orders, range(rows.numbers.shape[1]))
    for name, said, (order, j) in zip(names, rules_for(model.spec.metrics, names), cells, strict=True):
        # Who limits `disk_used` means its level, however steadily that has risen.
        is_level = ("min" in said or "max" in said) and not is_named_counter(name)
        if "counter" not in said and not is_level and is_counter(name, rows.numbers[order, j], tracks[order]):
            rules[name] = {**rules.get(name, {}), "counter": True}
    return rules
