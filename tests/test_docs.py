"""The manual's commands, examples and links work, and it leaves no command or setting out."""

import re
import shlex
from contextlib import chdir
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from configs.loading import load_settings, setting_names
from flows.cli.main import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    assert status["healthy"] and status["metrics"]["recall"] > 0.8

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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_and_options_exist(page):
    for name, *arguments in commands_in("".join(blocks(page, r"\w*"))):
        command = cli.get_command(None, name)
        assert command, name
        command = command.commands[arguments[0]] if name in {"audit", "review"} else command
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


def test_every_setting_and_command_is_described():
    settings, commands = ((ROOT / "docs" / name).read_text() for name in ("settings.md", "commands.md"))
    names = {re.sub(r"^sources\.\w+", "sources.*", name) for name in setting_names()}
    assert [name for name in names if f"`{name}`" not in settings] == []
    assert [name for name in cli.list_commands(None) if f"`{name}" not in commands] == []


def test_the_readmes_library_example_runs():
    names = {}
    exec(*blocks(ROOT / "README.md", "python"), names)
    assert len(names["decisions"]) == 100 and names["decisions"]["alarm"].any()
