import sys

import pytest


@pytest.fixture(autouse=True)
def forgotten_imports(monkeypatch, tmp_path):
    """What the test imports from its own folder, and adds to the path, is gone after it."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "user_tasks", raising=False)
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if str(tmp_path) in repr(getattr(sys.modules[name], "__spec__", None)):
            del sys.modules[name]
