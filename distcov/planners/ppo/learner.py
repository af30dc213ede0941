"""PPO's loop and its update, on RLlib's Learner.

Stock RLlib spends most of its time building episode objects and running connectors over them.
Here the advantages are a few array operations, and the Learner gets a finished batch.
"""

from collections.abc import Callable, Iterable

import numpy as np
import torch
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns

from distcov.arrays import Array
from distcov.networks import Mlp
from distcov.networks.torch_form import to_array, to_mlp
from distcov.networks.training import adam_state, restore_adam
from distcov.planners.planner import PlannerMemory
from distcov.planners.ppo.batch import BatchSource, Played, PpoBatch, advantages
from distcov.planners.ppo.lean_learner import build_learner, rllib_batch
from distcov.planners.ppo.module import PENALTIES
from distcov.planners.ppo.options import PpoOptions
from distcov.planners.rllib_glue import network_spaces
from distcov.policies.network import head_distribution, stochastic_head
from distcov.seeds import Seed
from distcov.spaces import Scaler, Spaces

ILLEGAL_LOGIT = -1e9
"""Finite, since the entropy multiplies it by a probability of 0."""
TAIL = 0.01
"""The fraction of a batch that may lie beyond each end of the inputs' range."""


class PpoLearner:
    """An actor and a critic in training, for a request with this `clock` (see `PlanRequest`).

    They read `network_inputs`, scaled by a range that grows as policies leave that of the pilot
    run. With an `input_size` they read other inputs, which the caller has scaled.
    `state` is a result of `state` or `weights`, to go on from.
    """

    def __init__(
        self,
        settings: PpoOptions,
        spaces: Spaces,
        clock: int | None,
        seed: Seed,
        state: PlannerMemory = None,
        input_size: int | None = None,
    ) -> None:
        self._settings, self._actions, self._rng = settings, spaces.actions, seed.rng()
        self._stationary, self._scales_inputs = clock is None, input_size is None
        self._reward_scale = 0.0
        inputs, actions = network_spaces(spaces, clock, input_size)
        self._learner = build_learner(settings, inputs, actions, seed.child("weights"))
        self._module = self._learner.module[DEFAULT_MODULE_ID]
        self._optimizer = self._learner.get_optimizer()
        ones = np.ones(self._module.observation_space.shape, np.float32)
        self._scaler = Scaler.between(-ones, ones)
        # Format 1 has other names, and its learner starts again.
        if isinstance(state, dict) and "0" in state:
            self._restore(state)

    def train(
        self, source: BatchSource[Played], iterations: Iterable[int], *, eager: bool = False
    ) -> dict[str, float]:
        """Collect a batch and update on it, for each iteration. Returns the last update's metrics.

        With the setting `overlap`, the next batch starts before the update. If also `eager`, it
        starts before this one has arrived, which suits batches that share no budget.
        """
        started: dict[int, tuple[Mlp, Callable[[], Played | None]]] = {}
        overlap, metrics = self._settings.overlap, {}

        def start(iteration: int) -> None:
            if iteration not in started:
                network = self.network()
                started[iteration] = network, source.start(iteration, network)

        for iteration in iterations:
            start(iteration)
            if overlap and eager:
                start(iteration + 1)
            player, wait = started.pop(iteration)
            if (played := wait()) is None:
                break
            if overlap:
                start(iteration + 1)
            if batch := source.prepare(iteration, played):
                metrics = self.update(player, batch)
        return metrics

    def update(self, player: Mlp, batch: PpoBatch) -> dict[str, float]:
        """Learn from a batch that the network `player` played."""
        metrics = {"return": float(batch.rewards.sum() / len(batch.terminated))}
        taken = self._rng.permutation(np.flatnonzero(batch.alive))
        if len(taken) < 2:
            return metrics
        if self._scales_inputs:
            self._rescale(self._scaler.widened(batch.inputs, TAIL))
        inputs = self._tensor(self._scaler(batch.inputs) if self._scales_inputs else batch.inputs)
        gains, values = (each.ravel()[taken] for each in self._advantages(batch, inputs))

        frames = batch.frames.ravel()[taken]
        draws = batch.draws.reshape(-1, *batch.draws.shape[2:])[taken]
        legal = None if batch.legal is None else batch.legal[frames]
        outputs = player(batch.inputs).take(frames, axis=0)
        behaviour = head_distribution(stochastic_head(self._actions), self._actions, outputs, legal)
        columns = {
            Columns.OBS: inputs.index_select(0, self._tensor(frames)),
            Columns.ACTIONS: self._tensor(draws),
            Columns.ACTION_DIST_INPUTS: self._tensor(outputs),  # required, though no KL is used
            Columns.ACTION_LOGP: self._tensor(behaviour.log_prob(draws)).float(),
            Columns.ADVANTAGES: self._tensor((gains - gains.mean()) / (gains.std() + 1e-8)),
            Columns.VALUE_TARGETS: self._tensor(gains + values),
        }
        if legal is not None:
            columns[PENALTIES] = ILLEGAL_LOGIT * self._tensor(~legal)
        epochs, minibatches = self._settings.epochs, batch.share * self._settings.minibatches
        return metrics | self._learner.update(
            batch=rllib_batch(columns),
            num_epochs=epochs,
            num_total_minibatches=epochs * max(1, round(minibatches)),
        )

    def network(self) -> Mlp:
        """A copy of the actor, for inputs that are not scaled."""
        return self._scaler.before(to_mlp(self._module.actor))

    def weights(self) -> dict[str, Array]:
        """The parameters of both networks, for inputs that are not scaled."""
        arrays = {each: to_array(each) for each in self._module.ordered}
        for network in self._module.networks:
            whole = self._scaler.before(to_mlp(network))
            arrays[network[0].weight], arrays[network[0].bias] = whole.weights[0].T, whole.biases[0]
        return {str(index): array for index, array in enumerate(arrays.values())}

    def state(self) -> dict[str, Array]:
        """`weights`, with the range of the inputs and the state of Adam."""
        state = self.weights() | {"range": np.stack(self._scaler.bounds)}
        for index, moments in enumerate(adam_state(self._optimizer)):
            state |= {f"adam/{index}/{name}": array for name, array in moments.items()}
        return state

    def _restore(self, state: dict[str, Array]) -> None:
        for index, parameter in enumerate(self._module.ordered):
            parameter.data.copy_(torch.tensor(_padded(state[str(index)], parameter)))
        parameters = self._optimizer.param_groups[0]["params"]
        moments: dict[int, dict[str, Array]] = {}
        for key in filter(lambda key: key.startswith("adam/"), state):
            _, number, name = key.split("/")
            moments.setdefault(int(number), {})[name] = _padded(state[key], parameters[int(number)])
        restore_adam(self._optimizer, list(moments.values()))
        if self._scales_inputs and "range" in state:
            self._rescale(Scaler.between(*state["range"]))

    def _rescale(self, scaler: Scaler) -> None:
        """Use a new scaler, and change the first layers so that the networks keep their function.

        Adam's moments stay: either scaler gives inputs, and so gradients, of about the same size.
        """
        if scaler is self._scaler:
            return
        for network in self._module.networks:
            moved = scaler.behind(self._scaler.before(to_mlp(network)))
            network[0].weight.data.copy_(torch.tensor(moved.weights[0].T))
            network[0].bias.data.copy_(torch.tensor(moved.biases[0]))
        self._scaler = scaler

    def _advantages(self, batch: PpoBatch, inputs: torch.Tensor) -> tuple[Array, Array]:
        """The advantage and the critic's value of each step, indexed by (step, episode)."""
        settings, alive, terminated = self._settings, batch.alive, batch.terminated
        observed = np.vstack([alive[:1], alive])
        values = np.zeros(observed.shape, np.float32)
        with torch.no_grad():
            of_frames = to_array(self._module.compute_values({Columns.OBS: inputs}))
        values[observed] = of_frames[batch.frames[observed]]
        discount = settings.discount if self._stationary else 1.0
        rewards = self._normalised(batch.rewards, discount, int(alive.sum()) / len(terminated))
        if self._stationary and settings.episodic is False:
            ended, restart = np.flatnonzero(terminated), values[0, observed[0]].mean()
            rewards[alive.sum(axis=0)[ended] - 1, ended] += discount * restart
        goes_on = ~terminated & self._stationary
        return advantages(rewards, values, alive, goes_on, discount, settings.gae_lambda), values

    def _normalised(self, rewards: Array, discount: float, length: float) -> Array:
        """Rewards scaled to keep values near 1, since their scale falls round by round."""
        per_episode = np.abs(rewards).sum(axis=0).mean()
        typical_value = per_episode * min(1, 1 / (length * (1 - discount) + 1e-9))
        self._reward_scale = max(self._reward_scale, float(typical_value))
        return rewards / np.float32(self._reward_scale or 1)

    def _tensor(self, array: Array) -> torch.Tensor:
        return torch.as_tensor(array, device=self._learner.device)


def _padded(array: Array, like: torch.Tensor) -> Array:
    """A saved parameter or moment, with zeros for any inputs that its layer has gained."""
    return np.pad(array, ((0, 0), (0, like.shape[1] - array.shape[1]))) if array.ndim > 1 else array
