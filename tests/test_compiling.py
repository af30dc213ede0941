import os
import runpy
import subprocess
import sys
from importlib.util import find_spec

import pytest
from numba.core.caching import CacheImpl


@pytest.mark.parametrize("module", ["distcov.exact.kernels", "distcov.planners.reinforce.kernels"])
def test_kernels_load_where_no_cache_can_be_written(module, monkeypatch):
    """As in a read-only container, in which Numba finds no folder that it may use."""
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    kernels = runpy.run_path(find_spec(module).origin)
    assert any(hasattr(value, "py_func") for value in kernels.values())


def test_a_kernel_runs_beside_a_script_called_coverage(tmp_path):
    (tmp_path / "coverage.py").write_text("""
from distcov.compiling import compiled

double = compiled(lambda x: 2 * x)
print(double(21))
""")
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "coverage.py"], cwd=tmp_path, env=variables, capture_output=True, text=True
    )
    assert done.stdout == "42\n", done.stderr
