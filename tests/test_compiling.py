import runpy
from importlib.util import find_spec

import pytest
from numba.core.caching import CacheImpl


@pytest.mark.parametrize("module", ["distcov.exact.kernels", "distcov.planners.reinforce.kernels"])
def test_kernels_load_where_no_cache_can_be_written(module, monkeypatch):
    """As in a read-only container, in which Numba finds no folder that it may use."""
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    kernels = runpy.run_path(find_spec(module).origin)
    assert any(hasattr(value, "py_func") for value in kernels.values())
