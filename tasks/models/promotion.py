"""Changes of champion, and the hold that a rollback puts on them. MLflow's aliases follow the ledger."""

from cppcoad.errors import CppcoadError, InputError
from tasks.ledger.ledger import Ledger, View, Writer, who
from tasks.ledger.records import models
from tasks.ledger.records.chain import LIFT, PROMOTION, REFUSAL, Record
from tasks.ledger.records.models import PromotionEntry, PromotionOutcome, PromotionRecord
from tasks.ledger.wording.phrases import describe_hold

RETRAINING = "cppcoad retrain"
"""Who promotes when no person does."""


def candidate(view: View, number: int | None) -> int:
    """The version to promote: the one named, or else the challenger."""
    number = view.state.challenger if number is None else number
    if number is None:
        raise InputError("There is no challenger to promote. Run `cppcoad train`, or name a version.")
    if view.model(number)["version"] == view.state.champion:
        raise InputError(f"Version {number} is the champion already.")
    return number


def set_champion(
    writer: Writer,
    number: int,
    action: models.PromotionAction,
    why: str,
    evidence: models.GateEvidence | None,
    by: str | None = None,
) -> PromotionRecord:
    state = writer.state
    promotion: PromotionRecord = {
        "action": action,
        "from": state.champion,
        "to": number,
        "first_step": state.step + 1,
        "who": by or who(),
        "why": why,
        "evidence": evidence,
    }
    if state.champion is not None and action != "rollback":
        state.former_champions.append(state.champion)
    state.challenger = None if state.challenger == number else state.challenger
    # A new scorer's scores are on a new scale, so the monitors start again.
    state.champion, state.drift = number, {}
    return writer.append(PROMOTION, promotion, number).body


def record_gate_outcome(
    ledger: Ledger, number: int, evidence: models.GateEvidence | None, why: str, by: str | None
) -> PromotionOutcome:
    """Promote or turn down a version, as the evidence says. With no evidence, it is promoted by force."""
    with ledger.writing() as writer:
        if by == RETRAINING and (hold := rollback_hold(writer)):
            raise HeldError(hold)
        candidate(writer, number)
        if evidence is None:
            return set_champion(writer, number, "force", why, None, by)
        if evidence["against"] != writer.state.champion:
            raise CppcoadError("The champion changed during the comparison. Run `cppcoad promote` again.")
        if evidence["passed"]:
            return set_champion(writer, number, "promote", why, evidence, by)
        refusal: models.RefusalRecord = {
            "action": "refuse",
            "from": writer.state.champion,
            "to": number,
            "who": by or who(),
            "why": why,
            "evidence": evidence,
        }
        return writer.append(REFUSAL, refusal, number).body


def roll_back(ledger: Ledger, why: str) -> PromotionRecord:
    with ledger.writing() as writer:
        if not writer.state.former_champions:
            raise InputError("There is no earlier champion to go back to. `cppcoad status` lists the versions.")
        return set_champion(writer, writer.state.former_champions.pop(), "rollback", why, None)


class HeldError(CppcoadError):
    """Retraining may not promote, since a rollback holds."""

    def __init__(self, hold: PromotionEntry) -> None:
        super().__init__(hold)
        self.hold = hold

    def __str__(self) -> str:
        return describe_hold(self.hold)


def rollback_hold(view: View) -> PromotionEntry | None:
    """The last change of champion, if it went back and nobody has lifted its hold. Old ledgers need no flag for it."""
    promotions, lift = view.latest(PROMOTION, count=2), view.newest(LIFT)
    if not promotions or not _goes_back(*(each.body for each in promotions)):
        return None
    if lift and lift.seq > promotions[0].seq:
        return None
    return promotion_entry(promotions[0])


def lift_hold(ledger: Ledger, why: str) -> models.LiftRecord:
    with ledger.writing() as writer:
        if (hold := rollback_hold(writer)) is None:
            raise InputError("No rollback holds, so there is nothing to lift. `cppcoad status` lists the promotions.")
        return writer.append(LIFT, {"champion": hold["to"], "who": who(), "why": why}).body


def _goes_back(last: PromotionRecord, before: PromotionRecord | None = None) -> bool:
    """An alias that is moved to an older version, or that undoes a promotion, is a rollback by other means."""
    if last["action"] != "adopt":
        return last["action"] == "rollback"
    undoes = before is not None and before["action"] in {"promote", "force"} and before["from"] == last["to"]
    return undoes or last["to"] < (last["from"] or 0)


def promotion_entry(record: Record[PromotionOutcome]) -> PromotionEntry:
    body = record.body
    return {
        "at": record.at,
        "action": body["action"],
        "from": body["from"],
        "to": body["to"],
        "who": body["who"],
        "why": body["why"],
    }
