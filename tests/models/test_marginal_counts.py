"""The counts of each coordinate's values, against sets and loops."""

from collections import Counter

import gymnasium as gym
import numpy as np
import pytest

from distcov.algorithms.rewards import rarity
from distcov.data import Piece
from distcov.models.marginal_counts import MarginalCounts
from distcov.policies import UniformPolicy
from distcov.policies.recall import History, recall_of
from distcov.spaces import Spaces
from distcov.spaces.values import BINS, WIDTH, Values

SPACES = Spaces.of(gym.spaces.MultiDiscrete([3, 9, 9, 9]), gym.spaces.Discrete(3))


def episodes(rng, count):
    """Coordinate 0 only ever rises, and seldom. The others are drawn anew at each step."""
    lengths = rng.integers(1, 40, count)
    return [
        np.column_stack([(rng.random(n + 1) < 0.03).cumsum().clip(max=2), draws])
        for n in lengths
        for draws in [rng.geometric(0.5, (n + 1, 3)).clip(max=8)]
    ]


def dataset(frames, ended=False):
    lengths = np.array([len(each) - 1 for each in frames])
    rows, none = np.concatenate(frames).astype(SPACES.observations.dtype), np.zeros(lengths.sum())
    ended = np.broadcast_to(ended, len(frames))
    return Piece.of(SPACES, rows, none.astype(int), none, lengths, ended, False).dataset(
        SPACES, 100
    )


def atoms_in(row):
    return set(enumerate(row.tolist()))


def pairs_in(row):
    return {(row[0], atom) for atom in atoms_in(row)}


@pytest.mark.parametrize("seed", range(3))
def test_novelty_is_that_of_the_rarest_entry_which_is_new_in_its_episode(seed):
    rng = np.random.default_rng(seed)
    past, fresh = episodes(rng, 200), episodes(rng, 20)
    fresh[0][-1, 1] = 0  # no episode has met this
    counts = MarginalCounts.of_data(SPACES, lambda: [dataset(past)])
    assert counts.held == (0,)
    found = counts.novelty(dataset(fresh), lambda rates: rarity(rates, 0.1))

    lasting = [10, *counts.persistence[1:].clip(min=1)]
    assert lasting[1:] == pytest.approx([1] * 3, abs=0.1)
    for entries, novelty in ((atoms_in, found.atom), (pairs_in, found.pair)):
        met = Counter(each for rows in past for each in set().union(*map(entries, rows)))
        expected = []
        for rows in fresh:
            for step in range(1, len(rows)):
                new = entries(rows[step]).difference(*map(entries, rows[:step]))
                factors = [lasting[each[0]] if entries is atoms_in else 1 for each in new]
                worth = [0.1 / (met[each] / 200 + 0.1) for each in new]
                expected.append(np.multiply(factors, worth).max(initial=0))
        assert novelty == pytest.approx(expected, abs=1e-5)
    is_new = [r[t].tolist() not in r[:t].tolist() for r in fresh for t in range(1, len(r))]
    assert found.observation.tolist() == is_new


def test_counting_in_parts_gives_the_same_marginals():
    past = episodes(np.random.default_rng(0), 60)
    whole = MarginalCounts.of_data(SPACES, lambda: [dataset(past)])
    parts = MarginalCounts.of_data(SPACES, lambda: [dataset(past[:7]), dataset(past[7:])])
    assert dict(zip(whole.atoms, whole.met[0], strict=True)) == dict(
        zip(parts.atoms, parts.met[0], strict=True)
    )
    assert whole.episodes == parts.episodes == 60


def test_an_ending_is_worth_less_as_more_episodes_end_and_least_for_a_common_reason():
    def until(value):
        return np.array([[0, 1, 1, 1], [0, 2, 1, 1], [0, value, 1, 1], [0, 1, 1, 1]])

    def worth(falls, exits, neither):
        past = [until(7)] * falls + [until(8)] * exits + [until(3)] * neither
        data = dataset(past, np.arange(len(past)) < falls + exits)
        counts = MarginalCounts.of_data(SPACES, lambda: [data])
        tried = dataset([until(7), until(8), until(3)], [True, True, False])
        return counts.novelty(tried, lambda rates: rates).ending.reshape(3, 3)

    assert worth(0, 0, 100).tolist() == [[0, 0, 1], [0, 0, 1], [0, 0, 0]]
    assert worth(50, 10, 40)[:, -1] == pytest.approx([0.4 * 0.5, 0.4 * 0.9, 0])


def test_episodes_that_are_cut_short_hardly_make_an_ending_rare():
    past = [np.ones((101, 4))] * 10 + [np.ones((2, 4))] * 100
    counts = MarginalCounts.of_data(SPACES, lambda: [dataset(past, np.arange(110) < 10)])
    ending = counts.novelty(dataset([np.ones((2, 4))], True), lambda rates: rates).ending
    assert ending == pytest.approx([(1 / 11) ** 2])


def values_of(space, observations):
    observed = Spaces.of(space, gym.spaces.Discrete(2)).observations
    return Values(observed)(observed.rows(observations))


def test_symbols_keep_their_value_and_other_numbers_get_bins_across_their_range():
    assert values_of(gym.spaces.Box(-3, 200, (2,), int), [[-3, 200]]).tolist() == [[0, 203]]
    bins = values_of(gym.spaces.Box(-2, 6, (1,)), np.linspace(-2, 6, 1000)[:, None]).ravel()
    assert len(set(bins)) == BINS
    assert (np.diff(bins.astype(int)) >= 0).all()


def test_bins_go_on_in_order_beyond_a_range():
    far = np.float32([-1e30, -1e3, -10, -1.5, 0, 1.5, 10, 1e3, 1e30])[:, None]
    bins = values_of(gym.spaces.Box(-np.inf, np.inf, (1,)), far).ravel().astype(int)
    assert (np.diff(bins[1:-1]) > 0).all()
    assert 0 <= bins[0] <= bins[1] < bins[-2] <= bins[-1] < WIDTH


@pytest.mark.parametrize(
    "space", [gym.spaces.Discrete(3), gym.spaces.MultiBinary(9), gym.spaces.Box(-1, 1, (6,))]
)
def test_a_learner_recalls_from_stored_episodes_what_the_policy_did_while_playing(space):
    spaces, rng, steps = Spaces.of(gym.spaces.Discrete(2), space), np.random.default_rng(0), 12
    actions, uniform = spaces.actions, UniformPolicy(spaces)
    keys = rng.integers(4, size=(steps + 1, 3))
    codes = np.stack([uniform.play(np.zeros((3, 1)), 0, rng)[0] for _ in range(steps)])
    history, played = History.empty(actions, 3), []
    for step in range(steps):
        played.append(history.recall(actions, keys[step]))
        history = history.plus(keys[step], codes[step])
    played.append(history.recall(actions, keys[-1]))

    first = np.tile(np.arange(steps + 1) == 0, 3)
    stored = recall_of(actions, keys.T.ravel(), np.concatenate(codes.swapaxes(0, 1)), first)
    assert stored == pytest.approx(np.concatenate(np.stack(played, axis=1)))
    if actions.count == 3:
        tries = np.bincount(codes[keys[:-1, 0] == keys[-1, 0], 0], minlength=3)
        assert played[-1][0, 4:8] == pytest.approx(np.log1p([*tries, tries.sum()]) / 2)
