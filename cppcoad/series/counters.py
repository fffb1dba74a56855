"""Finding the series that are counters, so that they are judged by their rates."""

import numpy as np

from cppcoad.rows.trends import is_counter
from cppcoad.series.model import SeriesModel, SeriesRows
from cppcoad.series.rules import Rules, matches


def with_counters(model: SeriesModel, rows: SeriesRows) -> Rules:
    """The model's rules, with `counter` added for each counter among these rows of which no rule says either way."""
    rules, tracks = dict(model.spec.metrics), rows.tracks()
    answered = [pattern for pattern, rule in rules.items() if "counter" in rule]
    for positions in rows.metrics.groups().values():
        order = positions[np.lexsort((rows.times[positions], tracks[positions]))]
        for j, feature in enumerate(model.features.numeric):
            name = model.series_name(feature, rows.metrics.names[rows.metrics.codes[order[0]]])
            is_open = not any(matches(pattern, name) for pattern in answered)
            if is_open and is_counter(name, rows.numbers[order, j], tracks[order]):
                rules[name] = {**rules.get(name, {}), "counter": True}
    return rules
