import re
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from packaging.specifiers import SpecifierSet

from distcov.envs import EnvSettings, open_environment
from distcov.errors import InputError

ROOT = Path(__file__).parents[2]
WORKING = SpecifierSet("<3.12")


def test_the_pinned_mujoco_is_one_that_gymnasium_robotics_works_with():
    assert re.search(r"^mujoco==(.+)", (ROOT / "constraints.txt").read_text(), re.M)[1] in WORKING


def test_fetch_steps_or_names_the_version_that_it_needs():
    pytest.importorskip("gymnasium_robotics")
    settings = EnvSettings(id="FetchPush-v4")
    if version("mujoco") not in WORKING:
        with pytest.raises(InputError, match=r"pip install 'mujoco<3\.12'"):
            open_environment(settings)
        return
    batch = open_environment(settings).batched()
    first = batch.reset(1, np.random.default_rng(0))
    assert first.shape == (1, 31)
    assert (batch.step(np.ones((1, 4), np.float32)).observations != first).any()
