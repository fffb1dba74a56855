"""The manual's commands, examples and links work, and it leaves no command or setting out."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import griffe
import mlflow
import pandas as pd
import pytest

from configs.loading import load_settings, setting_names
from docs import make_api
from flows.cli.main import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN_IN_THE_DEMO = ["data.md", "commands.md", "audit.md"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def commands_in(block):
    lines = block.replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cppcoad ")]


@pytest.mark.slow
def test_the_demo_runs_the_life_cycle_and_the_manual_goes_on_from_it(cppcoad, tmp_path):
    outcome, folder = cppcoad("demo", cwd=tmp_path), tmp_path / "cppcoad-demo"
    assert outcome.exit_code == 0, outcome.stderr
    for phrase in ["guarantee proved", "batch-5.csv", "Now: sFDR 0.", "CDAR", "report.html", "audit show"]:
        assert phrase in outcome.stdout
    assert (folder / "report.html").exists()
    status = cppcoad("status", "--json", cwd=folder).json
    shares = status["false_share"]
    assert status["healthy"] and shares["notified"]["share"] <= 0.1 < shares["raised"]["low"]
    assert "From the next batch on, triage holds back" in outcome.stdout
    assert "without triage" in (folder / "report.html").read_text()
    assert "alarm" in {item["kind"] for item in cppcoad("review", "next", "--json", cwd=folder).json["items"]}

    for name in RUN_IN_THE_DEMO:
        for command in commands_in("".join(blocks(ROOT / "docs" / name, "sh"))):
            outcome = cppcoad(*command, cwd=folder)
            assert outcome.exit_code == 0, (command, outcome.stdout, outcome.stderr)
    with chdir(folder):
        try:
            own_flow, loading = blocks(ROOT / "docs/pipeline.md", "python")
            exec(loading, {})
            exec(own_flow, names := {})
            pd.read_csv("history.csv").tail(300).assign(id=range(300)).to_csv("new.csv", index=False)
            assert names["count_alarms"]("cppcoad.yaml", "new.csv") > 0
        finally:
            mlflow.set_tracking_uri(None)


def is_quoted_from(quote, output):
    """Whether the output has the quoted lines in this order. `…` stands for any text, and spacing does not count."""
    pieces = (" ".join(piece.split()) for piece in quote.split("…"))
    return re.search(".*".join(map(re.escape, pieces)), " ".join(output.split())) is not None


@pytest.mark.slow
def test_the_tutorial_runs_as_written_and_prints_what_it_quotes(tmp_path):
    """A Python block is saved under the name in its first line. A text block quotes the last shell output."""
    steps = (ROOT / "docs/tutorial.md").read_text().partition("\n## 1. ")[2].partition("\n## Where to go next")[0]
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(script):
        done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, (script, done.stdout, done.stderr)
        return done.stdout + done.stderr

    output = ""
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", steps, flags=re.DOTALL | re.MULTILINE):
        if language == "python":
            (tmp_path / block.splitlines()[0].removeprefix("# ")).write_text(block)
        elif language == "sh":
            output = run(block)
        else:
            assert is_quoted_from(block, output), (block, output)

    decisions = pd.read_csv(tmp_path / "decisions.csv", index_col="id")
    assert decisions.loc["monday-127", ["alarm", "label", "model_version"]].tolist() == [1, 1, 1]
    is_fault = pd.read_csv(tmp_path / "truth.csv", index_col="id").loc[decisions.index, "label"] == "anomaly"
    recall = decisions[is_fault].groupby("model_version")["alarm"].mean()
    assert recall[2] > recall[1] > 0.5
    assert re.search(r"^2 +champion", run("cppcoad status"), flags=re.MULTILINE)
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_options_exist(page):
    for name, *arguments in commands_in("".join(blocks(page, r"\w*"))):
        command = cli.get_command(None, name)
        assert command, name
        command = command.commands[arguments[0]] if hasattr(command, "commands") else command
        known = {option for parameter in command.params for option in parameter.opts}
        assert {word.split("=")[0] for word in arguments if word.startswith("--")} <= known, (name, arguments)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_settings_examples_load(page, tmp_path):
    for block in blocks(page, "yaml"):
        (tmp_path / "cppcoad.yaml").write_text(block)
        assert load_settings(tmp_path / "cppcoad.yaml", []).model_fields_set


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_paths_that_the_manual_names_exist():
    text = "".join(page.read_text() for page in PAGES)
    paths = re.findall(r"`((?:cppcoad|configs|data_checks|flows|tasks|tests|benchmarks)/[a-z0-9_/.]*)`", text)
    assert len(paths) > 50 and [path for path in paths if not (ROOT / path).exists()] == []


def test_every_setting_and_command_is_described():
    settings, commands = ((ROOT / "docs" / name).read_text() for name in ("settings.md", "commands.md"))
    names = {re.sub(r"^sources\.\w+", "sources.*", name) for name in setting_names()}
    assert [name for name in names if f"`{name}`" not in settings] == []
    assert [name for name in cli.list_commands(None) if f"`{name}" not in commands] == []


def test_the_readmes_library_example_runs():
    names = {}
    exec(*blocks(ROOT / "README.md", "python"), names)
    assert len(names["decisions"]) == 100 and names["decisions"]["alarm"].any()


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme] == []


def test_the_contributors_guide_names_every_make_target_and_no_other():
    targets = re.findall(r"^\.PHONY: (.*)", (ROOT / "Makefile").read_text(), flags=re.MULTILINE)[0].split()
    assert set(re.findall(r"`make ([\w-]+)", (ROOT / "CONTRIBUTING.md").read_text())) == set(targets)


def test_the_api_reference_is_up_to_date():
    assert make_api.PAGE.read_text(encoding="utf-8") == make_api.render_page(), "Run `make docs`."


@pytest.mark.parametrize(
    ("method", "complaint"),
    [
        ("def fit(self) -> None: ...", "has no docstring"),
        ("def fit(self, rows) -> None: 'Learn.'", "takes .'rows'., and its docstring describes"),
        ("def fit(self) -> int: 'Learn.'", "does not say what it returns"),
    ],
)
def test_the_api_reference_refuses_what_is_not_described(method, complaint):
    code = f"class Thing:\n    'A thing.'\n    {method}"
    with griffe.temporary_visited_module(code) as module, pytest.raises(make_api.UndocumentedError, match=complaint):
        list(make_api.render_class(module["Thing"]))
