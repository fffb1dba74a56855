import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PREAMBLE = """\
from tasks.ledger.records.state import ALERTS
from tasks.ledger.ledger import Ledger, Writer
from tasks.ledger.records.chain import BATCH, DROPPED, MODEL

def use(ledger: Ledger, writer: Writer) -> None:
"""
USES = {
    'writer.append(DROPPED, {"name": "a.csv", "KEY": "me"})': ("who", "whom"),
    'print(writer.append(DROPPED, {"name": "a.csv", "who": "me"}).body["KEY"])': ("name", "nmae"),
    'print((found := writer.find(MODEL, 1)) and found.body["KEY"])': ("digest", "digets"),
    'print((newest := writer.newest(MODEL)) and newest.body["trial"]["KEY"])': ("methods", "method"),
    'print([record.body["KEY"] for record in writer.latest(BATCH, count=1)])': ("alarms", "alarm"),
    'print([record.body["drift"][0]["KEY"] for record in writer.records(BATCH)])': ("monitor", "moniter"),
    'print([record.body["KEY"] for record in writer.records() if BATCH.matches(record)])': ("rows", "row"),
    'print(writer.cursor(ALERTS)["KEY"])': ("seq", "sequence"),
    'ledger.move_cursor(ALERTS, {"KEY": 1})': ("seq", "sqe"),
}


@pytest.fixture(scope="module")
def mypy_output(tmp_path_factory):
    """Without third-party packages, mypy takes seconds."""
    folder = tmp_path_factory.mktemp("typed")
    for spelling, name in enumerate(["right.py", "misspelt.py"]):
        lines = [f"    {use.replace('KEY', keys[spelling])}\n" for use, keys in USES.items()]
        (folder / name).write_text(PREAMBLE + "".join(lines))
    options = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={folder / 'cache'}"]
    command = [sys.executable, "-m", "mypy", *options, *folder.glob("*.py")]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "checked 2 source files" in result.stdout, result.stdout + result.stderr
    return result.stdout


def test_mypy_accepts_the_right_keys(mypy_output):
    assert "right.py" not in mypy_output


@pytest.mark.parametrize("line", range(len(USES)), ids=[misspelt for _, misspelt in USES.values()])
def test_mypy_catches_a_misspelt_key(mypy_output, line):
    number = len(PREAMBLE.splitlines()) + 1 + line
    assert re.search(rf"misspelt\.py:{number}: error: .*\[(typeddict-item|arg-type)\]", mypy_output), mypy_output
