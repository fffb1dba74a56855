"""The hold that a rollback puts on automatic promotion. It is derived from the records, so old rollbacks hold too."""

from cppcoad.errors import CppcoadError, InputError
from tasks.ledger.ledger import Ledger, View, who
from tasks.ledger.model_records import LiftRecord, PromotionEntry, PromotionRecord, promotion_entry
from tasks.ledger.record_kinds import LIFT, PROMOTION
from tasks.wording.phrases import describe_hold


class HeldError(CppcoadError):
    """Retraining may not promote, since a rollback holds."""

    def __init__(self, hold: PromotionEntry) -> None:
        super().__init__(hold)
        self.hold = hold

    def __str__(self) -> str:
        return describe_hold(self.hold)


def rollback_hold(view: View) -> PromotionEntry | None:
    """The rollback that holds: the last change of champion, if it went back and nobody has lifted it since."""
    promotions, lift = view.latest(PROMOTION, count=2), view.newest(LIFT)
    if not promotions or not _goes_back(*(each.body for each in promotions)):
        return None
    if lift and lift.seq > promotions[0].seq:
        return None
    return promotion_entry(promotions[0])


def lift_hold(ledger: Ledger, why: str) -> LiftRecord:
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
