import fcntl
import os

import pytest

from configs.loading import build_settings
from tasks.ledger.ledger import Ledger


@pytest.mark.parametrize("system", ["Linux", "macOS", "macOS on a network drive"])
def test_a_file_and_then_its_new_names_are_synced(tmp_path, monkeypatch, system):
    """No test can cut the power, so this one watches the system calls."""
    ledger = Ledger(build_settings({"stores": {"head": "new"}}, tmp_path / "cppcoad.yaml"))
    path, synced = ledger.head_file, []

    def note(call, descriptor):
        synced.append((call, os.fstat(descriptor).st_ino, path.exists()))

    def full_sync(descriptor, command):
        if "network" in system:
            raise OSError("not supported")
        note(command, descriptor)

    monkeypatch.setattr(os, "fsync", lambda descriptor: note("fsync", descriptor))
    monkeypatch.delattr(fcntl, "F_FULLFSYNC", raising=False)
    if system != "Linux":
        monkeypatch.setattr(fcntl, "F_FULLFSYNC", "full", raising=False)
        monkeypatch.setattr(fcntl, "fcntl", full_sync)
    with ledger.writing() as writer:
        writer.append("note", {})
    call = "full" if system == "macOS" else "fsync"
    assert synced == [(call, each.stat().st_ino, each != path) for each in (path, path.parent, tmp_path)]
