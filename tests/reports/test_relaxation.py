import json

import numpy as np
import pytest

import distcov
from distcov.config.layers import load_config
from distcov.reports.assessments import relaxation
from distcov.sampling.occupancy import Occupancy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.setup.resolve import set_up

pytestmark = pytest.mark.draws

SMALL = {"planner.updates": 2, "algorithm.episodes": 5, "evaluation.episodes": 5}


def test_the_estimate_comes_close_to_a_known_value_from_below():
    """With one step from one state, the best policy takes the action that the cover takes least."""
    planner = {"name": "reinforce", "updates": 60, "rollout_steps": 32, "learning_rate": 0.01}
    settings = {"env": "FrozenLake-v1", "horizon": 1, "epsilon": 0.05, "planner": planner}
    setup = set_up(load_config(None, settings | {"algorithm": "linf"}))
    occupancy = Occupancy(np.array([0]), np.array([[0.4, 0.3, 0.05, 0.25]]))

    found = relaxation.estimate(setup, occupancy, Sampler(setup.environment, 1), Seed(0))

    truth = (1 / 64) / (0.05 + 0.05)
    assert 0.95 * truth < found["relaxation_from_below"] <= truth + 1e-12


@pytest.mark.parametrize("preset", ["paper-mountaincar", "paper-pendulum"])
def test_estimating_costs_evaluation_episodes_and_changes_nothing_else(preset, tmp_path):
    def rows(every):
        settings = {**SMALL, "evaluation.relaxation_every": every, "wandb": "disabled"}
        result = distcov.run(preset, rounds=3, out=tmp_path / str(every), quiet=True, **settings)
        return list(map(json.loads, (result.folder / "metrics.jsonl").read_text().splitlines()))

    plain, measured = rows(None), rows(3)

    assert ["relaxation_from_below" in row for row in measured][1:] == [False, True]
    estimates = sum("relaxation_from_below" in row for row in measured)
    assert plain[-1]["evaluation_episodes"] == 5 * (1 + 2 + 3)
    assert measured[-1]["evaluation_episodes"] == 30 + estimates * (2 + 5)
    for key in ("episodes", "env_steps", "states_visited", "entropy"):
        assert [row[key] for row in plain] == [row[key] for row in measured]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"evaluation.episodes": 0}, "evaluation.episodes"), ({"cells.kind": "hashed"}, "of cells")],
)
def test_a_run_that_cannot_be_estimated_is_refused_before_it_starts(settings, cause, tmp_path):
    settings = {**settings, "evaluation.relaxation_every": 1, "actors": 0, "wandb": "disabled"}
    with pytest.raises(distcov.InputError, match=cause):
        distcov.run(env="CartPole-v1", algorithm="uniform", out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
