"""What a user must know about each context before going live."""

from collections.abc import Mapping
from typing import Any

from cppcoad.model.model import Model
from cppcoad.rows.contexts import POOLED
from cppcoad.stream.policy import Policy


def summarise_contexts(
    model: Model, policy: Policy, pool_rows: Mapping[str, int], has_source: bool = False
) -> list[dict[str, Any]]:
    """`pool_rows` counts each context's usable calibration rows, and under POOLED all of them.

    A source fills the pool on demand, so with one only too small a calibration size leaves rows lacking.
    """
    own = [key for key in model.parts if key != POOLED] if policy.parts.per_context else []
    summaries = []
    for key in own or [POOLED]:
        part, available = model.parts[key], pool_rows.get(key, 0)
        needed = policy.rows_for_sure_alarm(part.trust.gamma) if policy.parts.uses_pool else 0
        usable = policy.calibration_size if has_source else min(available, policy.calibration_size)
        query_rate = {"active": part.trust.nominal_query_rate(), "real": 1.0}.get(policy.parts.evidence, 0.0)
        if policy.parts.evidence == "screen":
            trust = part.trust.tail_checked if policy.is_bh else part.trust
            query_rate = trust.nominal_screen_rate(policy.quiet_reach, policy.ties == "random")
        summaries.append(
            {
                "context": part.name,
                "rows": part.rows,
                "scorer": "own" if part.scorer and key != POOLED else "pooled",
                "calibration_rows": available,
                "twin_gap": part.trust.gap,
                "twin_trust": part.trust.gamma,
                "query_rate": query_rate,
                "quiet_alarm_rate": policy.quiet_threshold,
                "rows_for_sure_alarm": needed,
                "rows_lacking": max(0, needed - usable),
            }
        )
    return summaries
