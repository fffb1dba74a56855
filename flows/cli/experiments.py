"""`evaluate` and `reproduce`: compare the methods on the user's data, or on the paper's."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from flows.cli.common import LocalPath, chosen_settings, config_option, emit, json_option, set_option, table
from tasks.experiments.results import Estimates, Evaluation, PointResults, SeriesEvaluation

_path = LocalPath(path_type=Path)
_OPTIONS = [
    click.option("--methods", metavar="A,B", help="The methods to compare.  [default: all that apply]"),
    click.option("--runs", type=int, help="Random splits.  [default: 30 to evaluate, 100 to reproduce]"),
    click.option("--steps", type=int, help="The length of each split's stream.  [default: up to 300; 3,000 for bh]"),
    click.option("--alpha", metavar="X,Y", help="Targets for the sFDR to try."),
    click.option("--delta", metavar="X,Y", help="Memory decays to try."),
    click.option("--lambda", "trust_decay", metavar="X,Y", help="Values of model.trust_decay to try."),
    click.option("--workers", type=click.IntRange(min=1), default=1, help="Local processes.  [default: 1]"),
    click.option("--out", type=_path, help="The folder for results.  [default: a new one in the workspace]"),
    set_option,
    json_option,
]
_COLUMNS = {
    "power": ("power", 3),
    "CDAR": ("cdar", 1),
    "recall": ("recall", 3),
    "query rate": ("query_rate", 3),
    "rows a step": ("rows_per_step", 1),
}
_GUARANTEES = {
    "proved": "proved = sFDR <= alpha is a theorem",
    "empirical": "empirical = it has held in simulation",
    "none": "none = no guarantee on false alarms",
}


def _comparison_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@click.command()
@_comparison_options
@config_option
def evaluate(config: Path | None, overrides: Sequence[str], **options: Any) -> None:
    """Compare the methods on your labelled history.

    Each split fits the models once, and every method decides the same stream. Several values of --alpha,
    --delta or --lambda make a grid. Series are run in time order instead, under several margins.
    """
    _compare(*chosen_settings(config, overrides), **options)


@click.command()
@click.argument("name")
@click.option("--data", type=_path, help="The data set's file, or a folder that holds it.")
@_comparison_options
def reproduce(overrides: Sequence[str], **options: Any) -> None:
    """Run one of the paper's experiments.

    NAME is oran or lambda, which generate their rows; or thyroid, thyroid-scores, 5g-nidd, coloran or
    nsl-kdd, which need --data. No cppcoad.yaml is read, and results go to ./cppcoad-experiments.
    """
    _compare(Path("cppcoad.yaml"), chosen_settings(None, overrides)[1], **options)


def _compare(config: Path, overrides: list[str], as_json: bool, **options: Any) -> None:
    from configs.loading import export_overrides
    from flows.runtime.orchestrator import orchestrator
    from tasks.experiments.request import Request, prepared

    export_overrides(overrides)
    paths = {name: str(path.absolute()) for name, path in options.items() if isinstance(path, Path)}
    request = Request.model_validate(options | paths | {"config": str(config.absolute())})
    with prepared(request) as settings, orchestrator(settings, "flows.evaluate"):
        from flows.evaluate import evaluate as evaluation

        result = evaluation(request)
    emit(result, as_json, _series_lines if "margins" in result else _lines)


def _series_lines(result: SeriesEvaluation) -> Iterator[str]:
    planted, counted = result["planted_anomalies"], result["margins"][0]["rows"]
    yield f"{result['title']}: {result['rows']:,} rows of series in time order, of which {counted:,} later ones count"
    yield from table(
        [
            {
                "series.margin": f"{row['margin']:g}" + " (yours)" * (row["margin"] == result["margin"]),
                "made-up anomalies caught"
                if planted
                else "anomalies caught": f"{row['caught']:,} of {row['anomalies']:,}",
                "incidents": row["incidents"],
                **({} if planted else {"false incidents": row["false_incidents"]}),
            }
            for row in result["margins"]
        ]
    )
    yield f"Results: {result['folder']} (MLflow run {result['mlflow_run']})"


def _lines(result: Evaluation) -> Iterator[str]:
    yield (
        f"{result['title']}: {result['rows']:,} rows, {result['runs']:,} splits, streams of "
        f"{result['steps']:,} steps with {result['anomaly_rate']:.1%} anomalies"
    )
    points: Sequence[PointResults] = result["grid"] or [result]
    for point in points:
        rule = "" if result["rule"] == "lord" else f", rule {result['rule']}"
        yield "\nscore {score}, alpha {alpha:g}, delta {delta:g}, lambda {lambda:g}".format_map(point) + rule
        yield from table([_row(name, each, point["alpha"]) for name, each in point["methods"].items()])
    methods = result["methods"].values()
    used = {each["guarantee"] for each in methods}
    yield "\nMeans over splits, with standard errors in brackets. Power and CDAR cover the last third."
    yield "VIOLATED is above alpha beyond Monte Carlo error; unclear is within it, and needs more --runs."
    yield f"Guarantees: {'; '.join(text for name, text in _GUARANTEES.items() if name in used)}."
    if share := max(each["uncalibrated_share"] for each in methods):
        yield f"{share:.2%} of steps fell in a context with no calibration rows, and had no guarantee."
    yield from _preset_lines(result["presets"])
    yield f"Figures and results: {result['folder']} (MLflow run {result['mlflow_run']})"


def _preset_lines(presets: dict[str, Estimates]) -> Iterator[str]:
    if not presets:
        return
    heading = "\nThe presets, each with its own model, on {runs:.0f} streams of {steps:,.0f} steps:"
    yield heading.format_map(presets["paper"])
    shown = {"recall": "recall", "false share": "false_share", "query rate": "query_rate"}
    yield from table(
        [
            {
                "preset": name,
                "alarms": f"{each['alarms']:,.1f}",
                **{heading: _estimate(each[key], each[f"{key}_se"], 3) for heading, key in shown.items()},
            }
            for name, each in presets.items()
        ]
    )
    yield ""


def _row(name: str, numbers: Estimates, alpha: float) -> dict[str, str]:
    result = "VIOLATED" if numbers["violation"] else "held" if numbers["sfdr_max"] <= alpha else "unclear"
    return {
        "method": name,
        "guarantee": numbers["guarantee"],
        "highest sFDR": _estimate(numbers["sfdr_max"], numbers["sfdr_se"], 3),
        "target": result,
        **{
            heading: _estimate(numbers[key], numbers[f"{key}_se"], digits)
            for heading, (key, digits) in _COLUMNS.items()
        },
    }


def _estimate(value: float | None, error: float | None, digits: int) -> str:
    if value is None:
        return "-"
    return f"{value:.{digits}f}" + ("" if error is None else f" ({error:.{digits}f})")
