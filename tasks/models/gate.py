"""The promotion gate: is the challenger sound, and no worse than the champion beyond noise?"""

from configs.settings import Settings
from cppcoad.evaluation.figures import Criterion
from data_checks.missingness import CheckResult, check_blocks
from tasks.ledger.ledger import Ledger
from tasks.ledger.records.models import GateEvidence
from tasks.models.loading import load_version
from tasks.models.protocol import INCOMPARABLE


def evaluate_challenger(settings: Settings, ledger: Ledger, number: int) -> GateEvidence:
    """The evidence on a version: each criterion, whether it is met, and the backtest's figures."""
    with ledger.reading() as view:
        checks, champion = view.model(number)["checks"], view.state.champion
        versions = [load_version(settings, view, n) for n in (number, champion) if n is not None]
    kind = versions[0].kind
    comparison = kind.compare(settings, ledger, versions) if kind is versions[-1].kind else INCOMPARABLE
    criteria = [checks_allow(settings, checks), *comparison["criteria"]]
    return {"passed": all(each["met"] for each in criteria), **comparison, "criteria": criteria, "against": champion}


def checks_allow(settings: Settings, checks: list[CheckResult]) -> Criterion:
    failed, enforced = [check for check in checks if not check["passed"]], settings.missing.mcar == "enforce"
    if blocking := [check["detail"] for check in failed if check_blocks(check, enforced)]:
        return {"name": "data checks", "met": False, "detail": " ".join(blocking)}
    why = ", as missing.mcar allows" if any("severity" not in check for check in failed) else ""
    return {"name": "data checks", "met": True, "detail": f"only warnings{why}" if failed else "none failed"}
