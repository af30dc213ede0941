"""Runs that were saved by earlier versions. These folders are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import distcov
from tests.fixtures.make import behaviour

STORED = sorted((Path(__file__).parents[1] / "fixtures").glob("format-*/*"))


def test_there_are_stored_runs():
    assert len(STORED) >= 8


@pytest.mark.parametrize("stored", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_stored_run_acts_as_it_did_and_can_be_resumed(stored, tmp_path):
    expected = json.loads((stored / "behaviour.json").read_text())
    np.testing.assert_allclose(behaviour(stored), expected, atol=1e-5)

    folder = shutil.copytree(stored, tmp_path / "run")
    before = (folder / "metrics.jsonl").read_text()
    summary = distcov.resume(folder, quiet=True).summary
    after = (folder / "metrics.jsonl").read_text()
    assert summary["status"] == "finished"
    assert after.startswith(before)
    assert len(after.splitlines()) == summary["rounds"] > 2
