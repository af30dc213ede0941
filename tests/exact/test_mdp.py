import gymnasium as gym
import numpy as np
import pytest
from scipy.sparse import csr_array

from distcov import InputError, exact
from distcov.exact import BlockMDP, FiniteMDP, LowRankMDP
from tests.exact.enumeration import Small

START = [1, 0]
SWITCH = np.array([[[1.0, 0], [0, 1]], [[0, 1], [1, 0]]])
MDP = FiniteMDP.from_arrays(START, SWITCH)


@pytest.mark.parametrize("seed", range(12))
def test_occupancies_plans_and_reach_match_enumeration(seed):
    small = Small.random(seed)
    mdp, step = small.mdp, small.step
    weights, policies, occupancy = small.random_cover()
    np.testing.assert_allclose(mdp.mixture_occupancy(weights, policies, step), occupancy)
    as_probabilities = np.eye(mdp.actions)[policies]
    np.testing.assert_allclose(mdp.mixture_occupancy(weights, as_probabilities, step), occupancy)

    rewards = small.rng.normal(size=(step + 1, *small.shape))
    returns = [
        np.tensordot(small.occupancies(small.every_policy, h), r) for h, r in enumerate(rewards)
    ]
    assert mdp.solve_step(rewards[-1], step).value == pytest.approx(returns[-1].max())
    value, actions = mdp.solve(rewards)
    assert value == pytest.approx(sum(returns).max())
    assert np.vdot(mdp.occupancies(actions, step + 1), rewards) == pytest.approx(value)

    most = small.rivals.max(axis=(0, 2))
    np.testing.assert_allclose(exact.reach(mdp, step), most)
    np.testing.assert_array_equal(exact.reachable(mdp, step), most > 0)


def test_a_policy_is_uniform_past_its_end():
    assert MDP.occupancy([[1, 1]], 1).tolist() == [[0, 0], [0.5, 0.5]]
    assert MDP.occupancy([[1, 1]], 2).tolist() == [[0.25, 0.25], [0.25, 0.25]]


def test_sparse_tables_and_time_limits():
    stay = csr_array(np.repeat(np.eye(2), 2, axis=0))
    mdp = FiniteMDP.from_arrays(START, [csr_array(SWITCH.reshape(4, 2)), stay])
    always_1 = np.ones((4, 2), int)
    assert mdp.occupancies(always_1, 4)[:, 1, 1].tolist() == [0, 1, 1, 1]
    assert mdp.truncated(2).occupancies(always_1, 4).sum(axis=(1, 2)).tolist() == [1, 1, 0, 0]


def test_taxi_has_its_known_best_return():
    mdp = FiniteMDP.from_gymnasium(gym.make("Taxi-v3"))
    table = mdp.table(0)
    assert mdp.solve([table.expected(table.rewards)] * 20).value == pytest.approx(7.93)


@pytest.mark.parametrize("seed", range(4))
def test_the_references_of_the_paper_meet_their_bounds(seed):
    block = BlockMDP.random(latent_states=3, block=4, actions=2, seed=seed)
    low_rank = LowRankMDP.random(states=12, actions=2, rank=3, seed=seed)
    norms = np.linalg.norm(low_rank.embeddings, axis=1).sum()
    for step in range(1, 4):
        assert exact.concentrability(block.mdp, block.reference, step) <= 3 * 2 + 1e-9
        assert exact.concentrability(low_rank.mdp, low_rank.reference, step) <= 2 * norms + 1e-9
        assert exact.concentrability(block.mdp, exact.uniform_reference(block.mdp), step) <= 24
        assert exact.pushforward_coverability(block.mdp, step).value <= 3 + 1e-9
        assert exact.pushforward_coverability(low_rank.mdp, step).value <= 3 + 1e-9
        emitted = exact.reach(block.latent, step) @ block.emissions
        np.testing.assert_allclose(exact.reach(block.mdp, step), emitted)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: FiniteMDP.from_arrays(START, SWITCH * 0.9), "state 0 by action 0 sum to 0.9"),
        (lambda: FiniteMDP.from_arrays(START, 2 * SWITCH - 0.5), "negative"),
        (lambda: FiniteMDP.from_arrays(START, SWITCH * np.nan), "NaN"),
        (lambda: FiniteMDP.from_arrays(START, csr_array(np.full((4, 2), np.nan))), "NaN"),
        (lambda: FiniteMDP.from_arrays(START, SWITCH[0]), r"shape \(states, actions, states\)"),
        (lambda: FiniteMDP.from_arrays(START, [[[1], [0, 1]]]), "rows of one length"),
        (lambda: FiniteMDP.from_arrays([1, 0, 0], SWITCH), r"start must have the shape \(2,\)"),
        (lambda: FiniteMDP.from_arrays([1, 1], SWITCH), "start must sum to 1"),
        (lambda: FiniteMDP.from_arrays(START, SWITCH, terminal=[True]), "terminal must have"),
        (lambda: FiniteMDP.from_arrays(START, csr_array((10**7 + 2, 2))), "limit is 10,000,000"),
        (lambda: FiniteMDP.from_gymnasium(gym.make("CartPole-v1")), "does not publish"),
        (lambda: MDP.occupancy([[0, 2]], 0), "action outside 0 to 1"),
        (lambda: MDP.occupancy([[0, 1, 0]], 0), "a policy must be"),
        (lambda: MDP.occupancy([[0, 1]], -1), "steps count from 0"),
        (lambda: MDP.solve_step(np.ones(3), 1), "rewards must have the shape"),
        (lambda: exact.concentrability(MDP, [[0.5, 0.5], [0, 0]], 1), "μ is 0 on state 1"),
        (lambda: exact.certify(MDP, np.ones((2, 2)), 1, 0.1), "sum to at most 1"),
        (lambda: exact.certify(MDP, np.zeros((2, 2)), 1, np.nan), "epsilon is nan"),
        (lambda: exact.linf_coverability(MDP, 1, []), "class is empty"),
        (lambda: exact.reach(MDP, 10**10), "the limit is"),
        (lambda: BlockMDP(MDP, [[0.5, 0.5], [0, 1]]), "emit state 1"),
        (lambda: LowRankMDP.random(10**5, 4, 3, seed=0), "the limit is"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
