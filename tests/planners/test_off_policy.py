import subprocess
import sys

import numpy as np
import pytest
import torch
from gymnasium.spaces import Discrete

from distcov.networks import Mlp
from distcov.networks.mlp import TrainingState
from distcov.networks.training import Trainer
from distcov.planners.off_policy.cautious_td3 import PRIOR_LOGIT, CautiousTd3
from distcov.planners.off_policy.double_q import DoubleQ
from distcov.planners.off_policy.replay import Batch, Priorities, highest
from distcov.planners.off_policy.td3 import Td3
from distcov.spaces.actions import choose_actions
from distcov.spaces.layout import describe

STATE = np.ones((1, 1), np.float32)


def linear(weights, target=None):
    """A trainer of one layer with no bias. `weights` is (inputs, outputs)."""
    network, target = (
        Mlp((np.float32(each),), (np.zeros(len(each[0]), np.float32),), ("linear",))
        for each in (weights, target or weights)
    )
    return Trainer(TrainingState(network, target))


def test_rows_are_drawn_by_the_mixture_of_uniform_and_weights():
    priorities, rng = Priorities(np.array([0, 1, 0, 3]), share=0.6), np.random.default_rng(0)
    shares = np.bincount(priorities.draw(40_000, rng)) / 40_000
    np.testing.assert_allclose(shares, [0.1, 0.25, 0.1, 0.55], atol=0.01)
    assert set(priorities.draw_favoured(100, rng)) == {1, 3}


def test_the_highest_rows_break_ties_at_random():
    scores, rng = np.array([1.0, 5, 1, -np.inf]), np.random.default_rng(0)
    masks = {tuple(np.flatnonzero(highest(scores, 0.5, rng))) for _ in range(20)}
    assert masks == {(0, 1), (1, 2)}


@pytest.mark.parametrize(("legal", "value"), [(None, 10 + 4), ([[True, False, True]], 10 + 5)])
def test_double_q_values_the_online_networks_best_legal_action_by_the_target(legal, value):
    critic = linear([[0, 1, 3, 2]], target=[[10, 6, 4, 5]])
    learner = DoubleQ(critic, choose_actions(describe(Discrete(3), "action")))
    assert learner.values(STATE, legal and np.array(legal)).item() == value


def test_td3_regresses_on_the_lower_critic_at_the_target_action():
    learner = Td3(
        actor=linear([[0]], target=[[np.arctanh(0.5)]]),
        critics=[linear([[1], [4]]), linear([[3], [-2]])],
        rng=np.random.default_rng(0),
        noise=0,
        saturation_cost=0,
    )
    batch = Batch(np.arange(1), STATE, 0 * STATE, 10 * STATE, STATE / 2, STATE, None)
    target, square = learner.update(batch, 0.0)
    assert target == pytest.approx(10 + min(1 + 2, 3 - 1) / 2)
    assert square == pytest.approx((3 - target) ** 2)


def test_the_actor_follows_the_slope_of_the_value_that_includes_a_gainful_event():
    learner = CautiousTd3(
        actor=linear([[0]]),
        critics=[linear([[1], [-2]])],
        event_model=linear([[-PRIOR_LOGIT, 5], [3, 1]]),
        is_event=np.zeros((1, 1), bool),
        rng=np.random.default_rng(0),
        noise=0,
        saturation_cost=0,
        gap_gain=0,
        bounds=(-10, 10),
    )

    def value(action):  # (1 − p) C + p J
        chance = 1 / (1 + np.exp(-3 * action))
        return (1 - chance) * (1 - 2 * action) + chance * (5 + action)

    state, action = torch.ones(1, 1), torch.full((1, 1), 0.3, requires_grad=True)
    assert learner.target_q(state, action).item() == pytest.approx(value(0.3), abs=1e-5)
    [slope] = torch.autograd.grad(learner.actor_objective(state, action), action)
    assert slope.item() == pytest.approx((value(0.3001) - value(0.2999)) / 0.0002, abs=1e-4)


def test_no_method_planner_or_solver_imports_torch_before_it_trains():
    program = """
import sys, pkgutil, distcov.solving.choice
from distcov.algorithms.registry import ALGORITHMS, PLANNERS
for row in (*ALGORITHMS.values(), *PLANNERS.values()):
    pkgutil.resolve_name(row)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
