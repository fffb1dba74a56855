import subprocess
import sys
import time

import psutil
import pytest

from cppcoad.errors import CppcoadError, InputError
from flows.runtime.children import supervised
from flows.runtime.servers import listen, url_of
from flows.runtime.watchdog import LOG_BYTES

WITH_A_GRANDCHILD = "import subprocess; p = subprocess.Popen(['sleep', '600']); print('up'); p.wait()"
PARENT = f"""
import pathlib, sys
from flows.runtime.children import supervised
with supervised("child", ["-c", {WITH_A_GRANDCHILD!r}], pathlib.Path(sys.argv[1]), {{}}):
    input()
"""


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_nothing_outlives_a_parent_that_is_killed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", PARENT, tmp_path / "log"], stdin=subprocess.PIPE) as parent:
        eventually((tmp_path / "log").exists)
        family = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(family) == 3
    eventually(lambda: all(map(is_gone, family)))


def test_nothing_outlives_a_watchdog_that_is_killed(tmp_path):
    with supervised("child", ["-c", WITH_A_GRANDCHILD], tmp_path / "log", {}) as child:
        eventually(child.log.exists)
        family = psutil.Process(child.process.pid).children(recursive=True)
        child.process.kill()
    eventually(lambda: all(map(is_gone, family)))


def test_a_log_stays_short_and_keeps_the_last_words(tmp_path):
    with supervised("talker", ["-c", f"print('x' * {5 * LOG_BYTES}); exit('farewell')"], tmp_path / "log", {}) as child:
        child.process.wait(60)
        with pytest.raises(CppcoadError, match="The talker has stopped"):
            child.require_alive()
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 2 * LOG_BYTES
    assert child.log.read_text().endswith("farewell\n")


def test_a_taken_port_gives_way_to_a_free_one():
    with listen() as first, listen(port=first.getsockname()[1]) as second:
        assert url_of(first) != url_of(second)


def test_a_host_that_is_no_address_is_refused():
    with pytest.raises(InputError, match=r"serve\.host"):
        listen("\0")
