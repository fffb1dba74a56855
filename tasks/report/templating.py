"""The templates' environment and the style sheet, which the report and the console share."""

from functools import partial
from importlib.resources import files

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from cppcoad.rows.times import NO_TIME
from tasks.ledger.wording import incidents, phrases, triage
from tasks.ledger.wording import phrases as review
from tasks.models.kinds import kind_of
from tasks.report import formats
from tasks.report.canvas import SIDE


def template_environment(zone: str, *packages: str) -> Environment:
    """The templates of these packages may use those of the report. They show times by the clocks of `zone`."""
    loader = ChoiceLoader([PackageLoader(package) for package in (*packages, "tasks.report")])
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    filters = (formats.shorten, formats.number, formats.percent, formats.percent_bounds, formats.duration)
    templates.filters |= {each.__name__: partial(each, zone=zone) for each in (formats.moment, formats.row_time)}
    templates.filters |= {each.__name__: each for each in filters}
    templates.globals |= {"wording": phrases, "kind_of": kind_of, "incident_wording": incidents}
    templates.globals |= {
        "review_wording": review,
        "triage_wording": triage,
        "row_span": partial(formats.row_span, zone=zone),
        "zone": zone,
        "no_time": NO_TIME,
        "side": SIDE,
    }
    templates.tests["dated"] = formats.is_dated
    return templates


def style_sheet() -> str:
    return files("tasks.report").joinpath("templates/style.css").read_text(encoding="utf-8")
