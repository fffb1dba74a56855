import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import closing

import pytest

from tasks.base.execution.executor import Threads


def test_a_result_and_an_error_both_reach_the_caller():
    with closing(Threads(2)) as threads:
        assert threads.run(divmod, 7, 2) == (3, 1)
        with pytest.raises(ZeroDivisionError):
            threads.run(divmod, 7, 0)


def test_closing_does_not_wait_for_work_under_way():
    threads, started, release = Threads(2), threading.Event(), threading.Event()

    def work():
        started.set()
        release.wait(60)

    with ThreadPoolExecutor(1) as caller:
        call = caller.submit(threads.run, work)
        started.wait(60)
        threads.close()
        assert isinstance(call.exception(30), CancelledError)
    release.set()
