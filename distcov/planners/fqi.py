"""Fitted Q-iteration: from the last step back, regress on the reward plus the best value after."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.models.dynamics.counts import Counts, pair_means, pairs_of, table_shape
from distcov.models.reward_scale import RewardScale
from distcov.models.values import ValueNetwork, fit_value_network
from distcov.networks import Mlp
from distcov.networks.backprop import descend, squared_error
from distcov.policies import StepwisePolicy, TablePolicy
from distcov.policies.tables import RankingPolicy
from distcov.progress import tracked
from distcov.seeds import Seed
from distcov.spaces import Scaler
from distcov.spaces.cells import hash_rows

SHARED_ROWS = 8192
"""Rows in each regression, where all steps share the data."""
SHARED_BATCHES, SHARED_RATE = (50, 256), 3e-3
"""That regression's (gradient steps, batch size), and its learning rate."""
GAP_GAIN = 0.7
"""α of advantage learning (Bellemare et al., 2016), which widens action gaps by 1 / (1 − α)."""


def tabular_fqi(data: Dataset, *, share_steps: bool, discount: float) -> TablePolicy:
    """The regression is a mean for each pair. A pair with no data is never preferred."""
    steps, (states, actions) = data.planning_steps, table_shape(data.spaces)
    shared = _tabular_regression(data, discount) if share_steps else None
    layers = [] if shared else data.by_step()
    chosen = np.empty((steps, states), np.min_scalar_type(actions - 1))
    worst, values = min(0, data.rewards.min()), np.zeros(states)
    for step in _backups(steps):
        means = (shared or _tabular_regression(layers[step], discount))(values)
        chosen[step] = means.argmax(axis=1)
        values = np.maximum(means.max(axis=1), worst * (steps - step))
    return TablePolicy(data.spaces, chosen)


def _backups(steps: int) -> Iterator[int]:
    return tracked(range(steps)[::-1], "backup")


def _tabular_regression(data: Dataset, discount: float) -> Callable[[Array], Array]:
    """From the next step's values to each pair's mean target. Equal rows are counted only once."""
    rewards, seen = np.nan_to_num(pair_means(data, data.rewards), nan=-np.inf), Counts.of(data)

    def means(values: Array) -> Array:
        later = seen.frequencies * np.append(values, 0)[seen.outcomes]
        expected = np.bincount(seen.pairs, later, rewards.size).reshape(rewards.shape)
        return rewards + discount * expected

    return means


def masked_tabular_fqi(data: Dataset, *, share_steps: bool, discount: float) -> StepwisePolicy:
    """`tabular_fqi` for an action mask, which need not be the same at each visit to a state."""
    spaces, steps, shape = data.spaces, data.planning_steps, table_shape(data.spaces)
    shared = _masked_regression(data, discount) if share_steps else None
    layers, states = [] if shared else data.by_step(), np.arange(shape[0])
    worst, means, parts = min(0, data.rewards.min()), np.zeros(shape), []
    for step in _backups(steps):
        regression = shared or _masked_regression(layers[step], discount)
        means = regression(np.maximum(means, worst * (steps - step - 1)))
        parts.append(RankingPolicy.of(spaces, states, means))
    return StepwisePolicy(spaces, tuple(reversed(parts)))


def _masked_regression(data: Dataset, discount: float) -> Callable[[Array], Array]:
    """From the next step's action values to each pair's mean target."""
    spaces, pairs = data.spaces, pairs_of(data)
    rewards = np.nan_to_num(pair_means(data, data.rewards), nan=-np.inf)
    keys = hash_rows(np.column_stack([pairs, hash_rows(data.next_observations), data.terminated]))
    _, first, counts = np.unique(keys, return_index=True, return_counts=True)
    seen, pair_counts = data[first], np.bincount(pairs)[pairs[first]]
    weights = discount * ~seen.terminated * counts / pair_counts
    next_states = spaces.observations.indices(seen.next_observations)
    legal = spaces.legal(seen.next_observations)

    def means(values: Array) -> Array:
        later = weights * values[next_states].max(axis=1, where=legal, initial=-np.inf)
        return rewards + np.bincount(pairs[first], later, rewards.size).reshape(rewards.shape)

    return means


def neural_fqi(
    data: Dataset, hidden: Sequence[int], seed: Seed, *, share_steps: bool, discount: float
) -> StepwisePolicy:
    """One network for each step: fitted to that step's rows, as in the paper, or to all steps'."""
    spaces, actions = data.spaces, data.spaces.actions.require_finite("fitted Q-iteration")
    data = replace(data, rewards=RewardScale.of([data]).standard(data.rewards, data.actions))
    layers = [] if share_steps else data.by_step()
    sizes = [spaces.observations.feature_size, *hidden, spaces.actions.groups]
    zero = Mlp.random(sizes, seed.child("weights").rng()).rescaled(0.0, 0.0)
    # Bounds may be far wider than a column's values, which would hide a goal from the network.
    seen = data.sample(SHARED_ROWS, seed.child("scale").rng()).observations
    scaler = Scaler.by_column(spaces.observations.features(seen))
    values, fitted = ValueNetwork(spaces, scaler.before(zero)), []
    for step in _backups(data.planning_steps):
        batch = data.sample(SHARED_ROWS, seed.child(step).rng()) if share_steps else layers[step]
        next_rows = batch.next_observations
        next_values = spaces.legal_only(values(next_rows), next_rows).max(axis=1)
        targets = batch.rewards + discount * ~batch.terminated * next_values
        if share_steps:
            values = _fine_tuned(values, batch, targets, scaler, seed.child(step, "fit"))
        else:
            rows, taken = batch.observations, batch.actions
            values = fit_value_network(
                spaces, rows, taken, targets, actions, hidden, seed.child(step)
            )
        fitted.append(values)
    return StepwisePolicy(spaces, tuple(values.greedy() for values in reversed(fitted)))


def _fine_tuned(
    later: ValueNetwork, batch: Dataset, targets: Array, scaler: Scaler, seed: Seed
) -> ValueNetwork:
    """The next step's network, moved a little toward `targets`, since steps differ little."""
    inputs, rng = batch.spaces.observations.features(batch.observations), seed.rng()
    # Advantage learning: without it, the action gaps fall below the network's error.
    values = later.network(inputs)
    best_value = batch.spaces.legal_only(values, batch.observations).max(axis=1)
    action_gaps = best_value - values[np.arange(len(batch)), batch.actions]
    targets = targets - GAP_GAIN * action_gaps

    mean, deviation = float(targets.mean()), float(targets.std()) or 1.0
    data = scaler(inputs), batch.actions, ((targets - mean) / deviation).astype(np.float32)

    def rows(picked: Array) -> tuple[Array, Array, Array]:
        return data[0].take(picked, axis=0), data[1][picked], data[2][picked]

    validation, training = np.split(rng.permutation(len(batch)), [len(batch) // 10])
    held_out = rows(validation if len(validation) else training)
    before = scaler.behind(later.network).rescaled(1 / deviation, -mean / deviation)
    after = descend(before, map(rows, rng.choice(training, SHARED_BATCHES)), SHARED_RATE)
    best = min(before, after, key=lambda network: squared_error(network, *held_out))
    return ValueNetwork(batch.spaces, scaler.before(best).rescaled(deviation, mean))
