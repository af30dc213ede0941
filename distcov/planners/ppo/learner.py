"""RLlib's PPO Learner, fed with arrays.

Stock RLlib spends most of its time building episode objects and running connectors over them.
Here the advantages are a few array operations, and the Learner gets a finished batch.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch
from torch.optim.adam import adam

from distcov.arrays import Array
from distcov.data import Dataset, Episodes
from distcov.data.parts import Reward
from distcov.networks import Mlp
from distcov.networks.adam import adam_state, restore_adam
from distcov.networks.torch_form import to_array, to_mlp
from distcov.planners.ppo.advantages import advantages
from distcov.planners.ppo.input_range import InputRange
from distcov.planners.ppo.module import PENALTIES, ActorCritic
from distcov.planners.ppo.options import PpoOptions
from distcov.planners.rllib_glue import network_spaces, on_device, silenced
from distcov.policies import NetworkPolicy, RecallPolicy
from distcov.policies.network import network_inputs
from distcov.policies.recall import ValueInputs
from distcov.seeds import Seed
from distcov.spaces import Spaces

ILLEGAL_LOGIT = -1e9
"""Finite, since the entropy multiplies it by a probability of 0."""
_adam = partial(
    adam, beta1=0.9, beta2=0.999, eps=1e-8, weight_decay=0, amsgrad=False, maximize=False
)
"""With the defaults of torch's class."""


class _LatestMetrics(dict[str, torch.Tensor]):
    """In place of RLlib's `MetricsLogger`: the parts of the last minibatch's loss."""

    def log_dict(self, values: dict[str, torch.Tensor], **_: Any) -> None:
        self.update(values)

    def log_value(self, *_: Any, **__: Any) -> None:
        pass

    def reduce(self) -> dict[str, float]:
        return {name: self[name].item() for name in ("policy_loss", "vf_loss", "entropy")}


class _LeanLearner(PPOTorchLearner):
    """RLlib's loss and update, less the overheads that outweigh a small network's arithmetic:
    the optimiser's hooks and checks, slicing batches as nested structures, and statistics."""

    def build(self) -> None:
        self.metrics = _LatestMetrics()
        super().build()

    def configure_optimizers_for_module(self, module_id: str, config: Any = None) -> None:
        parameters = self.get_parameters(self.module[module_id])
        self.register_optimizer(
            module_id=module_id,
            optimizer=torch.optim.Adam(parameters, fused=True),
            params=parameters,
            lr_or_lr_schedule=config.lr,
        )

    def _create_iterator_if_necessary(
        self, *, training_data: Any, num_epochs: int, num_total_minibatches: int, **_: Any
    ) -> list[MultiAgentBatch]:
        columns = training_data.batch[DEFAULT_MODULE_ID]
        chunks = (column.chunk(num_total_minibatches // num_epochs) for column in columns.values())
        parts = zip(*chunks, strict=True)
        return [_batch(dict(zip(columns, part, strict=True))) for part in parts] * num_epochs

    def compute_gradients(self, loss_per_module: dict[str, Any], **_: Any) -> dict[Any, Any]:
        for parameter in self._params.values():
            parameter.grad = None
        loss_per_module[DEFAULT_MODULE_ID].backward()
        return {}  # each stays with its parameter

    def postprocess_gradients(self, gradients_dict: dict[Any, Any]) -> dict[Any, Any]:
        return gradients_dict  # nothing is clipped

    def apply_gradients(self, gradients_dict: dict[Any, Any]) -> None:
        optimizer = self.get_optimizer()
        if not optimizer.state:  # its first step makes that
            optimizer.step()
            return
        parameters, states = list(optimizer.state), optimizer.state.values()
        means, squares, steps = ([s[n] for s in states] for n in ("exp_avg", "exp_avg_sq", "step"))
        gradients, rate = [each.grad for each in parameters], optimizer.param_groups[0]["lr"]
        _adam(parameters, gradients, means, squares, [], steps, fused=True, lr=rate)

    def _log_steps_trained_metrics(self, batch: MultiAgentBatch) -> None:
        pass


def _batch(columns: dict[str, torch.Tensor]) -> MultiAgentBatch:
    return MultiAgentBatch({DEFAULT_MODULE_ID: SampleBatch(columns)}, len(columns[Columns.OBS]))


class _Frames(NamedTuple):
    """Each observation of a batch once."""

    legal: Array
    inputs: Array
    places: Array
    """(steps + 1, episodes): where each is in those, unless it is padding."""


class _Played(NamedTuple):
    """Arrays shaped as in `Episodes`."""

    alive: Array
    terminated: Array
    draws: Array
    rewards: Array


class PpoLearner:
    """One policy in training, for a goal with this `clock` (see `Goal`).

    `weights` is the result of `state` or of `weights`, to go on from. With `inputs`, the policy
    has their memory, and learns by `update_on`.
    """

    def __init__(
        self,
        settings: PpoOptions,
        spaces: Spaces,
        clock: int | None,
        seed: Seed,
        weights: dict[str, Array] | None = None,
        inputs: ValueInputs | None = None,
    ) -> None:
        self._settings, self._spaces, self._rng = settings, spaces, seed.rng()
        self._clock, self._inputs = clock, inputs
        self._reward_scale = 0.0
        size = inputs.size if inputs else None
        with silenced():
            self._learner = _config(settings, seed.child("weights")).build_learner(
                spaces={DEFAULT_MODULE_ID: network_spaces(spaces, clock, size)}
            )
        self._module = self._learner.module[DEFAULT_MODULE_ID]
        self._optimizer = self._learner.get_optimizer()
        self._range = InputRange.nominal(self._module.observation_space.shape[0])
        if weights:
            self._restore(dict(weights))

    def weights(self) -> dict[str, Array]:
        """The parameters of both networks, for inputs that are not scaled."""
        arrays = {each: to_array(each) for each in self._module.ordered}
        for network in self._module.networks:
            whole = self._unscaled(network)
            arrays[network[0].weight], arrays[network[0].bias] = whole.weights[0].T, whole.biases[0]
        return {str(index): array for index, array in enumerate(arrays.values())}

    def state(self) -> dict[str, Array]:
        """`weights`, with the range of the inputs and the state of Adam."""
        state = self.weights() | {"range": np.stack([self._range.low, self._range.high])}
        for index, moments in enumerate(adam_state(self._optimizer)):
            state |= {f"adam/{index}/{name}": array for name, array in moments.items()}
        return state

    def policy(self) -> Any:
        spaces, network = self._spaces, self._unscaled(self._module.actor)
        head: Any = "squashed" if spaces.actions.continuous else "softmax"
        if self._inputs:
            return RecallPolicy(spaces, self._inputs, network, head)
        return NetworkPolicy(spaces, network, head, self._clock)

    def update(self, player: NetworkPolicy, batch: Episodes, rewards: Array) -> dict[str, float]:
        """Learn from a batch that `player` played, with rewards shaped (steps, episodes)."""
        # The critic needs each step's observation and each episode's last, and none of the padding.
        seen = np.vstack([batch.alive[:1], batch.alive])
        steps, rows = batch.first_step + np.nonzero(seen)[0], batch.observations[seen]
        inputs = network_inputs(self._spaces, rows, steps, self._clock)
        if np.count_nonzero(batch.alive) > 1:
            self._move_to(self._range.including(inputs))
        draws = _draws(player, batch.actions) if batch.draws is None else batch.draws
        frames = _Frames(self._spaces.legal(rows), inputs, seen.cumsum().reshape(seen.shape) - 1)
        played = _Played(batch.alive, batch.terminated, draws, rewards)
        return self._learn(player.network, frames, self._range.scaler(inputs), played, 1.0)

    def update_on(
        self, player: RecallPolicy, parts: Iterable[Dataset], reward: Reward
    ) -> dict[str, float]:
        """`update` from whole episodes. A batch below the usual size gets fewer minibatches."""

        def arrays(part: Dataset) -> tuple[Array, ...]:
            rows, first = part.frames()
            inputs = player.inputs.of_episodes(rows, part.actions, first)
            steps = part.terminated, _draws(player, part.actions), reward(part).astype(np.float32)
            return first, self._spaces.legal(rows), inputs, *steps

        first, legal, inputs, terminated, draws, rewards = map(
            np.concatenate, zip(*map(arrays, parts), strict=True)
        )
        starts = np.flatnonzero(first)
        lengths = np.diff(starts, append=len(first)) - 1
        steps = np.arange(lengths.max() + 1)[:, None]
        alive = steps[:-1] < lengths
        taken = (starts - np.arange(len(starts)) + steps[:-1]) * alive
        ended = terminated[lengths.cumsum() - 1]
        played = _Played(alive, ended, draws[taken], rewards[taken] * alive)
        frames = _Frames(legal, inputs, starts + steps)
        share = len(draws) / self._settings.batch_steps
        losses = self._learn(player.network, frames, inputs, played, share)
        return {"return": float(rewards.sum() / len(starts)), **losses}

    def _learn(
        self, player: Mlp, frames: _Frames, scaled: Array, played: _Played, share: float
    ) -> dict[str, float]:
        settings, stationary = self._settings, self._clock is None
        alive, terminated, draws, rewards = played
        taken = self._rng.permutation(np.flatnonzero(alive))
        if len(taken) < 2:
            return {}
        seen, inputs = np.vstack([alive[:1], alive]), self._tensor(scaled)
        values = np.zeros(seen.shape, np.float32)
        with torch.no_grad():
            found = to_array(self._module.compute_values({Columns.OBS: inputs}))
        values[seen] = found[frames.places[seen]]
        discount = settings.discount if stationary else 1.0
        rewards = self._scaled(rewards, discount, len(taken) / len(terminated))
        if stationary and settings.episodic is False:
            ended, rewards = np.flatnonzero(terminated), rewards.copy()
            restart = values[0, seen[0]].mean()
            rewards[alive.sum(axis=0)[ended] - 1, ended] += discount * restart
        goes_on = ~terminated & stationary
        gains = advantages(rewards, values, alive, goes_on, discount, settings.gae_lambda)
        gains = gains.ravel()[taken]

        order = frames.places.ravel()[taken]
        actions = self._tensor(draws.reshape(-1, *draws.shape[2:])[taken])
        outputs, masking = self._tensor(player(frames.inputs).take(order, axis=0)), {}
        if self._spaces.mask:
            illegal = ~frames.legal[order]
            masking[PENALTIES] = ILLEGAL_LOGIT * self._tensor(illegal)
            outputs += masking[PENALTIES]
        before = self._module.get_exploration_action_dist_cls().from_logits(outputs)
        columns = {
            Columns.OBS: inputs.index_select(0, self._tensor(order)),
            Columns.ACTIONS: actions,
            Columns.ACTION_DIST_INPUTS: outputs,
            Columns.ACTION_LOGP: before.logp(actions),
            Columns.ADVANTAGES: self._tensor((gains - gains.mean()) / (gains.std() + 1e-8)),
            Columns.VALUE_TARGETS: self._tensor(gains + values.ravel()[taken]),
            **masking,
        }
        return self._learner.update(
            batch=_batch(columns),
            num_epochs=settings.epochs,
            num_total_minibatches=settings.epochs * max(1, round(share * settings.minibatches)),
        )

    def _restore(self, state: dict[str, Array]) -> None:
        saved_range = InputRange(*state.pop("range")) if "range" in state else self._range
        parameters = self._optimizer.param_groups[0]["params"]
        moments: dict[int, dict[str, Array]] = {}
        for key in [key for key in state if key.startswith("adam/")]:
            _, index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = _widened(
                state.pop(key), parameters[int(index)]
            )
        restore_adam(self._optimizer, list(moments.values()))
        # Format 1 has RLlib's names, in the same order, and a constant for each head.
        saved = (array for name, array in state.items() if not name.endswith("_const"))
        for parameter, array in zip(self._module.ordered, saved, strict=True):
            parameter.data.copy_(torch.tensor(_widened(array, parameter)))
        if not self._inputs:  # those are scaled already
            self._move_to(saved_range)

    def _unscaled(self, network: torch.nn.Module) -> Mlp:
        """`network` as a function of `network_inputs`."""
        return self._range.scaler.before(to_mlp(network))

    def _move_to(self, new: InputRange) -> None:
        """Scale inputs by a new range, and change the first layers to keep their function.

        Adam's moments stay: either range gives inputs, and so gradients, of about the same size.
        """
        if new is self._range:
            return
        for network in self._module.networks:
            moved = new.scaler.behind(self._unscaled(network))
            network[0].weight.data.copy_(torch.tensor(moved.weights[0].T))
            network[0].bias.data.copy_(torch.tensor(moved.biases[0]))
        self._range = new

    def _scaled(self, rewards: Array, discount: float, length: float) -> Array:
        """Rewards normalised to keep values near 1, since their scale falls round by round."""
        per_episode = np.abs(rewards).sum(axis=0).mean()
        typical_value = per_episode * min(1, 1 / (length * (1 - discount) + 1e-9))
        self._reward_scale = max(self._reward_scale, float(typical_value))
        return rewards / np.float32(self._reward_scale or 1)

    def _tensor(self, array: Array) -> torch.Tensor:
        return torch.as_tensor(array, device=self._learner.device)


def _draws(player: NetworkPolicy | RecallPolicy, actions: Array) -> Array:
    """What the player's head drew, where that was not recorded."""
    return np.arctanh(actions.clip(-1 + 1e-7, 1 - 1e-7)) if player.head == "squashed" else actions


def _widened(array: Array, like: torch.Tensor) -> Array:
    """With zeros for any inputs that a layer has gained."""
    return np.pad(array, ((0, 0), (0, like.shape[1] - array.shape[1]))) if array.ndim > 1 else array


def _config(settings: PpoOptions, seed: Seed) -> PPOConfig:
    model = settings.model_dump(include={"hidden", "activation", "shared"})
    model["seed"] = seed.integer()
    return (
        PPOConfig()
        .rl_module(rl_module_spec=RLModuleSpec(ActorCritic, model_config=model))
        .framework(torch_skip_nan_gradients=True)
        .reporting(log_gradients=False)
        .learners(
            learner_class=on_device(_LeanLearner, settings.device),
            add_default_connectors_to_learner_pipeline=False,  # unused, and slow to build
        )
        .training(
            lr=settings.learning_rate,
            clip_param=settings.clip,
            entropy_coeff=settings.entropy_bonus,
            use_kl_loss=False,
            vf_clip_param=np.inf,  # it caps the loss, so it would ignore the rare large rewards
        )
    )
