"""The paper's inequalities, on small random MDPs whose suprema are found by enumeration."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

from distcov import exact
from distcov.algorithms.linf import linf_cover
from distcov.algorithms.pushforward import pushforward_cover
from tests.exact.enumeration import Small, occupancy_of

SLACK = 1 + 1e-9


@pytest.fixture(params=range(15))
def small(request):
    return Small.random(request.param)


def test_objectives_match_their_definitions(small):
    mdp, step, epsilon = small.mdp, small.step, small.epsilon
    occupancy, few = small.random_cover()[2], small.random_cover(3)[1]
    mu = small.rng.dirichlet(np.ones(occupancy.size)).reshape(small.shape)
    for policies in (None, few):
        tables = small.every_policy if policies is None else policies
        rivals = small.occupancies(tables, step)
        bound = (rivals / mu).max()
        if step:
            into = small.onward(step - 1)
            paid = (into**2 / (occupancy.sum(axis=1) + epsilon * into + 1e-300)).sum(axis=2)
            pushed = np.tensordot(small.occupancies(tables, step - 1), paid).max()
            found = exact.pushforward_relaxation(mdp, occupancy, step, epsilon, policies)
            assert found == pytest.approx(pushed)
        assert exact.concentrability(mdp, mu, step, policies) == pytest.approx(bound)
        assert exact.linf_relaxation(mdp, occupancy, step, epsilon, mu, policies) == pytest.approx(
            np.tensordot(rivals, mu / (occupancy + epsilon * bound * mu + 1e-300)).max()
        )
        assert exact.admissible_linf(mdp, occupancy, step, epsilon, policies) == pytest.approx(
            (rivals / (occupancy + epsilon * rivals + 1e-300)).max()
        )
        best = exact.linf_coverability(mdp, step, policies)
        assert exact.concentrability(mdp, best.reference, step, policies) == pytest.approx(
            best.value
        )
        assert best.value <= bound * SLACK


def test_change_of_measure(small):
    occupancy = small.random_cover()[2]
    coverage = exact.l1_coverage(small.mdp, occupancy, small.step, small.epsilon).upper
    for g in 3 * small.rng.random((20, *small.shape)) ** 6:
        bound = 2 * math.sqrt(coverage * np.vdot(occupancy, g**2)) + coverage * small.epsilon * 3
        assert np.tensordot(small.rivals, g).max() <= bound


def test_both_relaxations_bound_the_coverage(small):
    mdp, step, epsilon = small.mdp, small.step, small.epsilon
    occupancy, mu = small.random_cover()[2], exact.uniform_reference(mdp)
    relaxed = exact.linf_relaxation(mdp, occupancy, step, epsilon, mu)
    assert small.l1_coverage(occupancy) <= 2 * exact.concentrability(mdp, mu, step) * relaxed

    then_uniform = np.outer(occupancy.sum(axis=1), np.full(mdp.actions, 1 / mdp.actions))
    pushed = exact.pushforward_relaxation(mdp, occupancy, step, epsilon)
    assert small.l1_coverage(then_uniform) <= mdp.actions * pushed * SLACK


def test_algorithm_1_converges(small):
    mdp, step, epsilon = small.mdp, small.step, small.epsilon
    log = math.log(2 / epsilon)
    for mu in (exact.uniform_reference(mdp), exact.linf_coverability(mdp, step).reference):
        cover = linf_cover(mdp, None, step, epsilon, reference=mu)
        occupancy = occupancy_of(mdp, cover, step)
        assert cover.members == round(1 / epsilon)
        assert exact.linf_relaxation(mdp, occupancy, step, epsilon, mu) <= 3 * log
        assert small.l1_coverage(occupancy) <= 6 * exact.concentrability(mdp, mu, step) * log


def test_algorithm_2_converges(small):
    mdp, step, epsilon = small.mdp, small.step, small.epsilon
    occupancy = occupancy_of(mdp, pushforward_cover(mdp, None, step, epsilon), step)
    bound = 5 * exact.pushforward_coverability(mdp, step).value * math.log(2 / epsilon)
    assert np.ptp(occupancy, axis=1).max() < 1e-12
    assert exact.pushforward_relaxation(mdp, occupancy, step, epsilon) <= bound
    assert small.l1_coverage(occupancy) <= mdp.actions * bound


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_each_member_is_the_best_answer_to_the_papers_reward(seed):
    """The theorems' constants are generous enough to let a wrong reward through. This is not."""
    small = Small.random(seed)
    mdp, step, into = small.mdp, small.step, small.onward(small.step - 1)
    most = small.rivals.max(axis=0)

    visits = np.zeros(small.shape)
    for policy in linf_cover(mdp, None, step, 0.1).policies:
        reward, own = most / (visits + most + 1e-300), mdp.occupancy(policy.actions, step)
        assert np.vdot(own, reward) == pytest.approx(np.tensordot(small.rivals, reward).max())
        visits += own

    arrived, before = np.zeros(mdp.states), small.occupancies(small.every_policy, step - 1)
    for policy in pushforward_cover(mdp, None, step, 0.1).policies:
        reward = (into**2 / (arrived + into + 1e-300)).sum(axis=2)
        own = mdp.occupancy(policy.actions, step - 1)
        assert np.vdot(own, reward) == pytest.approx(np.tensordot(before, reward).max())
        arrived += np.tensordot(own, into)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 7])
def test_the_three_bounds_on_l1_coverability(seed):
    small = Small.random(seed)
    mdp, step, epsilon = small.mdp, small.step, small.epsilon
    best = exact.l1_coverability(mdp, step, epsilon)
    average = exact.average_coverability(mdp, step)
    # Any finite MDP is low-rank, with φ(x, a) = P(· | x, a).
    feature = exact.feature_coverability(mdp, small.onward(step - 1), step - 1)
    assert all(upper <= 1.05 * lower for lower, upper in (best, average, feature))

    refined = occupancy_of(mdp, linf_cover(mdp, None, step, epsilon, rounds=50, refine=True), step)
    attained = small.l1_coverage(refined)
    assert best.lower <= attained * SLACK
    assert attained <= exact.linf_coverability(mdp, step).value
    assert attained <= 1 + 2 * math.sqrt(average.lower / epsilon)
    assert attained <= 1 + 2 * math.sqrt(mdp.actions * feature.lower / epsilon)
    assert average.lower <= mdp.actions * feature.upper * SLACK


@pytest.mark.parametrize("seed", [1, 2])
def test_the_games_agree_with_a_general_solver(seed):
    small = Small.random(seed)
    mdp, step, few = small.mdp, small.step, small.random_cover(4)[1]
    rivals = small.occupancies(few, step).reshape(4, -1)
    features = small.rng.normal(size=(rivals.shape[1], 2))

    def minimax(losses, size):
        constraints = [
            {"type": "ineq", "fun": lambda x: x[0] - losses(x[1:])},
            {"type": "eq", "fun": lambda x: x[1:].sum() - 1},
        ]
        start, bounds = [20, *[1 / size] * size], [(1e-9, None)] * (size + 1)
        for _ in range(2):  # from afar, SLSQP may stop short and call it a success
            start = minimize(lambda x: x[0], start, bounds=bounds, constraints=constraints).x
        return start[0]

    def coverage(weights):
        return (rivals**2 / (weights @ rivals + small.epsilon * rivals + 1e-300)).sum(axis=1)

    def lengths(mu):
        means = rivals @ features
        return np.diag(means @ np.linalg.inv((features.T * mu) @ features) @ means.T)

    shaped = features.reshape(*small.shape, 2)
    for (lower, upper), value in [
        (exact.l1_coverability(mdp, step, small.epsilon, few), minimax(coverage, 4)),
        (
            exact.average_coverability(mdp, step, few),
            minimax(lambda mu: rivals**2 @ (1 / mu), len(features)),
        ),
        (exact.feature_coverability(mdp, shaped, step, few), minimax(lengths, len(features))),
    ]:
        assert lower - 1e-4 <= value <= upper + 1e-4
        assert upper <= 1.02 * lower


def test_feature_bounds_hold_where_policies_are_too_many_to_list(monkeypatch):
    small = Small.random(1)
    listed = exact.feature_coverability(small.mdp, small.onward(1), 1)
    monkeypatch.setattr("distcov.exact.designs.MAX_LISTED", 0)
    monkeypatch.setattr("distcov.exact.designs.ROUNDS", 5)
    lower, upper = exact.feature_coverability(small.mdp, small.onward(1), 1)
    assert 0 < lower <= listed.upper
    assert listed.lower <= upper <= small.mdp.states


@pytest.mark.parametrize("count", [3, 12])
def test_the_admissible_linf_objective_fails_where_l1_coverage_does_not(count):
    """Policy i takes its own action with probability 1 / 2i², and otherwise a common one."""
    epsilon, mdp = 1e-3, exact.FiniteMDP.from_arrays([1], np.ones((1, count + 1, 1)))
    rare = 1 / (2 * np.arange(1, count + 1) ** 2)
    policies = np.column_stack([1 - rare, np.diag(rare)])[:, None, None]
    assert exact.linf_coverability(mdp, 0, policies).value <= 2
    assert exact.l1_coverability(mdp, 0, epsilon, policies).upper <= 2

    for weights in [np.full(count, 1 / count), *np.random.default_rng(0).dirichlet([1] * count, 5)]:
        occupancy = mdp.mixture_occupancy(weights, policies, 0)
        value = exact.admissible_linf(mdp, occupancy, 0, epsilon, policies)
        assert value == pytest.approx(1 / (weights.min() + epsilon))
        assert value * SLACK >= 1 / (1 / count + epsilon)
