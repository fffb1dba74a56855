"""Changes of champion. The ledger is the truth; MLflow's aliases follow it."""

from typing import Any

from cppcoad.errors import CppcoadError, InputError
from tasks.ledger.ledger import Ledger, View, Writer, who


def candidate(view: View, number: int | None) -> int:
    """The version to promote: the one named, or else the challenger."""
    number = view.state.challenger if number is None else number
    if number is None:
        raise InputError("There is no challenger to promote. Run `cppcoad train`, or name a version.")
    if view.find("model", number) is None:
        raise InputError(f"Stream '{view.name}' has no model version {number}. `cppcoad status` lists them.")
    if number == view.state.champion:
        raise InputError(f"Version {number} is the champion already.")
    return number


def set_champion(
    writer: Writer, number: int, action: str, why: str, evidence: Any, by: str | None = None
) -> dict[str, Any]:
    state = writer.state
    move = {"action": action, "from": state.champion, "to": number, "first_step": state.step + 1}
    if state.champion is not None and action != "rollback":
        state.former_champions.append(state.champion)
    state.challenger = None if state.challenger == number else state.challenger
    # A new scorer's scores are on a new scale, so the monitors start again.
    state.champion, state.drift = number, {}
    return writer.append("move", move | {"who": by or who(), "why": why, "evidence": evidence}, number).body


def record_verdict(
    ledger: Ledger, number: int, evidence: dict[str, Any] | None, why: str, by: str | None
) -> dict[str, Any]:
    """Promote or turn down a version, as the evidence says. With no evidence, it is promoted by force."""
    with ledger.writing() as writer:
        candidate(writer, number)
        if evidence is None:
            return set_champion(writer, number, "force", why, None, by)
        if evidence["against"] != writer.state.champion:
            raise CppcoadError("The champion changed during the comparison. Run `cppcoad promote` again.")
        if evidence["passed"]:
            return set_champion(writer, number, "promote", why, evidence, by)
        refusal = {"action": "refuse", "from": writer.state.champion, "to": number, "who": by or who()}
        return writer.append("refusal", refusal | {"why": why, "evidence": evidence}, number).body


def roll_back(ledger: Ledger, why: str) -> dict[str, Any]:
    with ledger.writing() as writer:
        if not writer.state.former_champions:
            raise InputError("There is no earlier champion to go back to. `cppcoad status` lists the versions.")
        return set_champion(writer, writer.state.former_champions.pop(), "rollback", why, None)
