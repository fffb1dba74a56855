"""What a user must know about each context before going live."""

from collections.abc import Mapping
from typing import TypedDict

from cppcoad.model.model import Model
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import Policy


class ContextSummary(TypedDict):
    context: str
    rows: int
    scorer: str
    """`own` or `pooled`."""
    calibration_rows: int
    twin_gap: float
    twin_trust: float
    query_rate: float
    quiet_alarm_rate: float
    rows_for_sure_alarm: int
    rows_lacking: int


def summarise_contexts(
    model: Model, policy: Policy, pool_rows: Mapping[str, int], has_source: bool = False
) -> list[ContextSummary]:
    """`pool_rows` counts each context's usable calibration rows, and under POOLED all of them.

    A source fills the pool on demand, so with one only too small a calibration size leaves rows lacking.
    """
    own = [key for key in model.context_models if key != POOLED] if policy.method_spec.per_context else []
    summaries: list[ContextSummary] = []
    for key in own or [POOLED]:
        context_model, available = model.context_models[key], pool_rows.get(key, 0)
        needed = policy.rows_for_sure_alarm(context_model.trust.gamma) if policy.method_spec.uses_pool else 0
        usable = policy.calibration_size if has_source else min(available, policy.calibration_size)
        query_rate = {"active": context_model.trust.nominal_query_rate(), "real": 1.0}.get(
            policy.method_spec.evidence, 0.0
        )
        if policy.method_spec.evidence == "screen":
            trust = context_model.trust.tail_checked if policy.is_bh else context_model.trust
            query_rate = trust.nominal_screen_rate(policy.quiet_reach, policy.ties == "random")
        summaries.append(
            {
                "context": context_model.name,
                "rows": context_model.rows,
                "scorer": "own" if context_model.scorer and key != POOLED else "pooled",
                "calibration_rows": available,
                "twin_gap": context_model.trust.gap,
                "twin_trust": context_model.trust.gamma,
                "query_rate": query_rate,
                "quiet_alarm_rate": policy.quiet_threshold,
                "rows_for_sure_alarm": needed,
                "rows_lacking": max(0, needed - usable),
            }
        )
    return summaries
