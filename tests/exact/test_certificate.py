import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from distcov.algorithms.linf import linf_cover
from distcov.exact import (
    FiniteMDP,
    certify,
    compact,
    linf_coverability,
    reachable,
    refine,
    worst_pairs,
)
from distcov.exact.search import RivalSearch, upper_bound
from tests.exact.enumeration import Small, occupancy_of


@pytest.mark.parametrize("seed", range(40))
def test_the_bounds_hold_the_enumerated_value_however_much_work_is_spent(seed):
    small = Small.random(seed)
    occupancy = small.random_cover(members=[2, 30][seed % 4 > 0])[2]
    truth = small.l1_coverage(occupancy)
    for work in (0, 1e5, 1e8):
        found = certify(small.mdp, occupancy, small.step, small.epsilon, tolerance=1e-3, work=work)
        assert found.lower * (1 - 1e-12) <= truth <= found.upper * (1 + 1e-12)
        assert np.isclose(small.rivals, found.rival).all(axis=(1, 2)).any()
    assert found.upper <= 1.002 * found.lower


@pytest.mark.parametrize("seed", range(20))
def test_branching_is_sound_when_the_search_finds_nothing(seed):
    """A lower bound that is already the truth would hide an upper bound that is too low."""
    small = Small.random(seed)
    occupancy = small.random_cover(members=30)[2]
    least = occupancy.min(axis=1)[reachable(small.mdp, small.step)]
    if len(least):
        search = RivalSearch(small.mdp, small.step, small.epsilon, least, 3e6)
        # With a tolerance of -1 no box is ever settled.
        assert upper_bound(search, -1) >= small.l1_coverage(occupancy) * (1 - 1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_the_bounds_coincide_without_randomness(seed):
    small = Small.random(seed, deterministic=True)
    occupancy = small.random_cover()[2]
    found = certify(small.mdp, occupancy, small.step, small.epsilon)
    assert [found.lower, found.upper] == pytest.approx([small.l1_coverage(occupancy)] * 2, 1e-12)


def test_a_missed_pair_is_the_worst():
    mdp = FiniteMDP.from_arrays([1], np.ones((1, 3, 1)))
    occupancy = [[0.75, 0, 0.25]]
    worst = worst_pairs(mdp, occupancy, 0, 0.25)
    assert [(pair.action, pair.ratio) for pair in worst] == [(1, 4), (2, 2), (0, 1)]
    assert certify(mdp, occupancy, 0, 0).lower == np.inf


@pytest.mark.parametrize("seed", range(20))
def test_refinement_is_never_worse_or_larger(seed):
    small = Small.random(seed)
    mdp, step, epsilon = small.mdp, small.step, small.epsilon
    members = [1, 3, 40, 40][seed % 4]
    weights, policies, occupancy = small.random_cover(members)
    pairs = reachable(mdp, step).sum() * mdp.actions

    refined = refine(mdp, step, epsilon, weights, policies)
    upper = certify(mdp, mdp.mixture_occupancy(*refined, step), step, epsilon).upper
    assert upper <= certify(mdp, occupancy, step, epsilon).upper * (1 + 1e-9)
    assert len(refined.policies) <= min(members, pairs + 1)
    if members > pairs:
        assert upper <= 1.002 * linf_coverability(mdp, step).value

    compacted = compact(mdp, step, weights, policies)
    np.testing.assert_allclose(mdp.mixture_occupancy(*compacted, step), occupancy, atol=1e-12)
    assert len(compacted.policies) <= pairs + 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step", "lower", "upper"),
    [
        ("CliffWalking-v1", 19, 142.85, 142.86),
        ("Taxi-v3", 19, 382, 390),
        ("FrozenLake8x8-v1", 29, 17.5, 18.4),
    ],
)
def test_algorithm_1_on_gymnasium(name, step, lower, upper):
    mdp = FiniteMDP.from_gymnasium(gym.make(name))
    plain = certify(mdp, occupancy_of(mdp, linf_cover(mdp, None, step, 1e-3), step), step, 1e-3)
    assert lower <= plain.lower <= plain.upper <= min(upper, 1.05 * plain.lower)

    cover = linf_cover(mdp, None, step, 1e-3, refine=True)
    refined = certify(mdp, occupancy_of(mdp, cover, step), step, 1e-3)
    assert refined.upper <= min(plain.upper * (1 + 1e-9), linf_coverability(mdp, step).value)
    assert cover.members <= min(1000, reachable(mdp, step).sum() * mdp.actions + 1)


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs/paper/certificates.md").read_text(encoding="utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
    assert names["bounds"].upper <= linf_coverability(names["mdp"], 6).value
