import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.samples import sample_rows

ROOT = Path(__file__).parents[3]
SETTING = "    journal: SourceKind = None\n"
MODULE = '''\
"""A CSV file that only grows. The cursor counts the rows read."""

import pandas as pd

from tasks.sources.protocol import RowsDelivery, Source


class JournalSource(Source):
    has_cursor = True

    def fetch(self, cursor, request):
        start = cursor or 0
        rows = pd.read_csv(self.settings.path(self.location))[start : start + request.count]
        return RowsDelivery(rows, start + len(rows)) if len(rows) else None
'''
USE = """\
import json, sys
from pathlib import Path
from tests.samples import Project

project = Project(Path(sys.argv[1]), None, sys.argv[2:])
runs = [[batch["rows"] for batch in project.decide()] for _ in range(2)]
state = project.ledger.state()
print(json.dumps({"runs": runs, "cursors": state.source_cursors, "pool": state.pool_size}))
"""


def test_a_new_kind_of_source_is_one_file_and_its_setting(project, tmp_path):
    checkout = tmp_path / "checkout"
    for package in ("configs", "tasks"):
        shutil.copytree(ROOT / package, checkout / package)
    (checkout / "tasks/sources/kinds/journal.py").write_text(MODULE)
    settings, heading = checkout / "configs/settings.py", "class SourceSettings(Section):\n"
    settings.write_text(settings.read_text().replace(heading, heading + SETTING))

    project.write("stream.csv", sample_rows(25, seed=1, anomaly_rate=0.5))
    project.write("nominal.csv", sample_rows(300, seed=2, anomaly_rate=0))
    overrides = [
        "stream.inbox=null",
        "stream.journal=stream.csv",
        "stream.batch_rows=10",
        "nominal.journal=nominal.csv",
    ]
    pooled = project.ledger.state().pool_size
    command = [sys.executable, "-c", USE, project.folder, *(f"sources.{override}" for override in overrides)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(checkout), str(ROOT)])}
    result = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == {
        "runs": [[10, 10, 5], []],
        "cursors": {"stream.journal": 25, "nominal.journal": 300},
        "pool": pooled + 300,
    }
