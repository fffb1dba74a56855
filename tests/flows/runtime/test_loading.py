import gc

import pytest

from flows.runtime.loading import loading_libraries


def test_the_collector_rests_during_imports_and_returns_after_one_that_fails():
    with pytest.raises(ImportError), loading_libraries():
        assert not gc.isenabled()
        raise ImportError
    assert gc.isenabled()
