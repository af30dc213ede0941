"""Actions with too many combinations to number, in whole commands."""

import numpy as np
import pytest

import distcov
from distcov.errors import InputError
from tests.envs.masked import BUTTONS, Panel

PPO = {"name": "ppo", "iterations": 1, "batch_steps": 32, "roll_in_episodes": 8, "hidden": [4]}
BEST = 1 + 2 + 3 + 4 + 5 * 4
"""The return of 8 steps to the right."""


def env_of(**kwargs):
    mask = "legal" if kwargs.get("masked") else None
    return {"id": "tests.envs.masked:Panel", "kwargs": kwargs, "action_mask": mask}


@pytest.fixture(autouse=True)
def _no_page(monkeypatch):
    monkeypatch.setattr("distcov.runs.solve.log.LearningLog.finish", lambda *_: None)


@pytest.mark.slow
@pytest.mark.parametrize("kwargs", [{"buttons": name} for name in BUTTONS] + [{"masked": True}])
def test_the_default_run_is_exported_and_solved(run_in, tmp_path, kwargs):
    result = run_in("run", env=env_of(**kwargs), horizon=8, steps=200, rounds=1)
    path = distcov.export(result.folder, episodes=80, out=tmp_path / "data.npz", quiet=True)
    if kwargs.get("buttons") == "dials":
        assert all(map(BUTTONS["dials"].contains, np.load(path)["actions"]))

    settings = {"updates": 350, "hidden": [16], "discount": 0.5, "evaluation": {"episodes": 2}}
    solved = distcov.solve(
        result.folder, data=str(path), out=tmp_path / "out", quiet=True, **settings
    )
    assert (solved.summary["method"], solved.summary["mean_return"]) == ("heads", BEST)
    env, policy = Panel(**kwargs), distcov.load_policy(tmp_path / "out")
    observation, info = env.reset()
    assert env.step(policy.act(observation, 0, np.random.default_rng(0), info.get("legal")))[1] == 1


@pytest.mark.parametrize("algorithm", [{"name": "linf"}, {"name": "codex_w", "hidden": [4]}])
def test_ppo_has_a_head_for_each_part(run_in, algorithm):
    settings = {"algorithm": algorithm | {"episodes": 8}, "planner": PPO, "horizon": 2, "rounds": 2}
    result = run_in("run", env=env_of(floats=False, masked=True), **settings)
    env = Panel(floats=False, masked=True)
    masks = env.reset()[1]["legal"]
    found = result.cover.at(None).policies[-1].probabilities([0], 0, [masks])[0]
    assert np.add.reduceat(found, [0, 10, 20]) == pytest.approx([1, 1, 1])
    assert not found[np.concatenate(masks) == 0].any()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"algorithm": "linf", "planner": "reinforce"},
            r"reinforce cannot take .* in 3 parts.* These can: ppo\.",
        ),
        ({"algorithm": "codex_landmarks"}, "codex_landmarks cannot take .* directions"),
    ],
)
def test_what_needs_a_column_for_each_action_is_refused(run_in, settings, message):
    with pytest.raises(InputError, match=message):
        run_in("run", env=env_of(), **settings)
