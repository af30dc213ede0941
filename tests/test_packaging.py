import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import distcov

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    shipped = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    files = (path.relative_to(ROOT) for path in (ROOT / "distcov").rglob("*") if path.is_file())
    assert {path.as_posix() for path in files if "__pycache__" not in path.parts} <= shipped


def test_no_module_imports_itself_through_others():
    """import-linter checks siblings. This adds the circles between a package and its modules."""
    graph = grimp.build_graph("distcov", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_every_public_name_imports():
    assert all(getattr(distcov, name) for name in distcov.__all__)
