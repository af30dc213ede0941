"""The script in docs/guides/your-learner.md, with the real d3rlpy."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import distcov
from tests.planners.test_td3 import Quitter

INSTALLED = Path(sys.prefix, "d3rlpy")
CHECK = """
picked = [dataset.transition_picker(e, i) for e in episodes for i in range(e.transition_count)]
fields = "observation", "action", "reward", "next_observation", "terminal"
found = {name: [getattr(each, name) for each in picked] for name in fields}
np.savez("seen.npz", **found, chosen=iql.predict(data["observations"]))
"""


class Leftist(Quitter):
    def advance(self, state, actions, step, rng):
        return state + 0.1 * actions, -actions[:, 0], actions[:, 0] > 0


@pytest.mark.slow
@pytest.mark.skipif(not INSTALLED.exists(), reason="`make test` installs d3rlpy")
def test_iql_sees_each_transition_as_it_was_and_learns_from_it(run_in, tmp_path):
    env = {"id": "tests.runs.test_d3rlpy:Leftist", "kwargs": {"wage": 0}, "actions": "continuous"}
    run = run_in("run", env=env, horizon=3, steps=1500, algorithm="uniform", rounds=2).folder
    distcov.export(run, source="experience", out=tmp_path / "steps.npz", quiet=True)
    page = (Path(__file__).parents[2] / "docs/guides/your-learner.md").read_text(encoding="utf-8")
    (script,) = re.findall(r"```python\n(import d3rlpy.*?)```", page, re.DOTALL)
    script = re.sub(r"100?_000", "150", script) + CHECK
    variables = os.environ | {"PYTHONPATH": str(INSTALLED), "OMP_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=variables, check=True)

    data, seen = np.load(tmp_path / "steps.npz"), np.load(tmp_path / "seen.npz")
    goes_on = ~data["terminations"]
    assert (data["truncations"] & goes_on).any()
    np.testing.assert_array_equal(seen["terminal"], data["terminations"])
    np.testing.assert_array_equal(seen["observation"], data["observations"])
    np.testing.assert_array_equal(seen["action"], data["actions"])
    np.testing.assert_array_equal(seen["reward"][:, 0], data["rewards"])
    np.testing.assert_array_equal(
        seen["next_observation"][goes_on], data["next_observations"][goes_on]
    )
    assert (seen["chosen"] < 0).mean() > 0.9
