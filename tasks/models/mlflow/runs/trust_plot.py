"""The holdout's proxy p-values against the uniform distribution."""

import numpy as np
from matplotlib.figure import Figure

from cppcoad.model.model import Model
from cppcoad.model.trust import holdout_proxies

_MOST_LINES = 10


def trust_figure(model: Model) -> Figure:
    """Of many contexts, those whose twins are worst."""
    measured = [each for each in model.context_models.values() if len(each.trust.holdout)]
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.4", linestyle="--", label="uniform: a faithful twin")
    for each in sorted(measured, key=lambda each: -each.trust.gap)[:_MOST_LINES]:
        proxies = holdout_proxies(each.trust.twin_scores, each.trust.holdout)
        label = f"\u200b{each.name[:30]}: D {each.trust.gap:.2f}, trust {each.trust.gamma:.2f}"
        axes.step([0, *proxies, 1], [*np.linspace(0, 1, len(proxies) + 1), 1], where="post", label=label)
    axes.set(
        xlabel="proxy p-value",
        ylabel="share of nominal holdout rows at or below it",
        xlim=(0, 1),
        ylim=(0, 1.01),
    )
    axes.set_title("Above the diagonal, the twin finds real rows odder than they are", fontsize="medium")
    for text in figure.legend(loc="outside right upper", fontsize="small").get_texts():
        text.set_parse_math(False)
    return figure
