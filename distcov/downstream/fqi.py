"""Fitted Q-iteration: from the last step back, regress on the reward plus the best value after."""

from collections.abc import Callable, Sequence

import numpy as np

from distcov.arrays import Array
from distcov.estimators.dataset import Dataset
from distcov.estimators.models.counts import Counts, pair_means, table_shape
from distcov.estimators.values import ValueNetwork, fit_value_network
from distcov.policies import StepwisePolicy, TablePolicy
from distcov.seeds import Seed

SHARED_ROWS = 8192
"""Rows in each regression, where all steps share the data."""
GAP_GAIN = 0.7
"""α of advantage learning (Bellemare et al., 2016), which widens action gaps by 1 / (1 − α)."""


def tabular_fqi(data: Dataset, *, share_steps: bool, discount: float) -> TablePolicy:
    """The regression is a mean for each pair. A pair with no data is never preferred."""
    steps, (states, actions) = data.planning_steps, table_shape(data.spaces)
    shared = _tabular_regression(data, discount) if share_steps else None
    layers = [] if shared else data.by_step()
    chosen = np.empty((steps, states), np.min_scalar_type(actions - 1))
    worst, values = min(0, data.rewards.min()), np.zeros(states)
    for step in reversed(range(steps)):
        means = (shared or _tabular_regression(layers[step], discount))(values)
        chosen[step] = means.argmax(axis=1)
        values = np.maximum(means.max(axis=1), worst * (steps - step))
    return TablePolicy(data.spaces, chosen)


def _tabular_regression(data: Dataset, discount: float) -> Callable[[Array], Array]:
    """From the next step's values to each pair's mean target. Equal rows are counted only once."""
    rewards, seen = np.nan_to_num(pair_means(data, data.rewards), nan=-np.inf), Counts.of(data)

    def means(values: Array) -> Array:
        later = seen.frequencies * np.append(values, 0)[seen.outcomes]
        return rewards + discount * np.bincount(seen.pairs, later, rewards.size).reshape(
            rewards.shape
        )

    return means


def neural_fqi(
    data: Dataset, hidden: Sequence[int], seed: Seed, *, share_steps: bool, discount: float
) -> StepwisePolicy:
    """One network for each step: fitted to that step's rows, as in the paper, or to all steps'."""
    spaces, actions = data.spaces, data.spaces.actions.require_finite("fitted Q-iteration")
    shared = _SharedRegression(data, hidden, seed) if share_steps else None
    layers = [] if shared else data.by_step()
    fitted: list[ValueNetwork] = []
    for step in reversed(range(data.planning_steps)):
        batch = data.sample(SHARED_ROWS, seed.child(step).rng()) if shared else layers[step]
        later = fitted[-1](batch.next_observations).max(axis=1) if fitted else 0.0
        targets = batch.rewards + discount * ~batch.terminated * later
        if shared:
            values = shared.refit(batch, targets, seed.child(step, "fit"))
        else:
            rows, taken = batch.observations, batch.actions
            values = fit_value_network(
                spaces, rows, taken, targets, actions, hidden, seed.child(step)
            )
        fitted.append(values)
    return StepwisePolicy(spaces, tuple(values.greedy() for values in reversed(fitted)))


class _SharedRegression:
    """One network that follows the values from step to step, since each differs little."""

    def __init__(self, data: Dataset, hidden: Sequence[int], seed: Seed) -> None:
        from distcov.estimators.training import build_mlp

        sizes = [data.spaces.observations.feature_size, *hidden, data.spaces.actions.groups]
        self._network = build_mlp(sizes, seed.child("weights"))
        *_, self._weight, self._bias = self._network.parameters()
        self._weight.data *= 0
        self._previous: ValueNetwork | None = None

    def refit(self, batch: Dataset, targets: Array, seed: Seed) -> ValueNetwork:
        from torch import Tensor

        from distcov.estimators.torch_export import to_mlp
        from distcov.estimators.training import Schedule, fit

        def loss(inputs: Tensor, taken: Tensor, wanted: Tensor) -> Tensor:
            return (self._network(inputs).gather(1, taken) - wanted).square().mean()

        if self._previous:  # one action changes a long episode by less than the network's error
            values = self._previous(batch.observations)
            regrets = values.max(axis=1) - values[np.arange(len(batch)), batch.actions]
            targets = targets - GAP_GAIN * regrets

        # The network learns in standard units, and its last layer converts to them and back.
        mean, deviation = float(targets.mean()), float(targets.std()) or 1.0
        self._weight.data /= deviation
        self._bias.data = (self._bias.data - mean) / deviation
        standard = ((targets - mean) / deviation).astype(np.float32)
        features = batch.spaces.observations.features(batch.observations)
        schedule = Schedule(3e-3, batch=256, steps=50, check_every=50, held_out=0.1)
        fit(
            self._network,
            loss,
            [features, batch.actions[:, None], standard[:, None]],
            schedule,
            seed,
        )
        self._weight.data *= deviation
        self._bias.data = self._bias.data * deviation + mean

        self._previous = ValueNetwork(batch.spaces, to_mlp(self._network))
        return self._previous
