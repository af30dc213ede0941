"""RLlib's PPO Learner, fed with arrays.

Stock RLlib spends most of its time building episode objects and running connectors over them.
Here the advantages are a few array operations, and the Learner gets a finished batch.
"""

from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.torch import torch_learner
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.errors import InputError
from distcov.networks.torch_form import to_mlp
from distcov.planners.ppo.advantages import advantages
from distcov.planners.ppo.module import ActorCritic
from distcov.planners.ppo.options import PpoOptions
from distcov.planners.rllib_glue import contained, network_spaces
from distcov.policies import NetworkPolicy
from distcov.policies.network import network_inputs
from distcov.seeds import Seed
from distcov.spaces import Spaces


class _LeanLearner(PPOTorchLearner):
    """RLlib's loss and update, less three overheads that outweigh a small network's arithmetic:
    Adam's loop over tensors, slicing batches as nested structures, and counting steps."""

    def build(self) -> None:
        # RLlib would ask Ray for the GPU, and that starts a Ray with its default settings.
        on_gpu = self.config.num_gpus_per_learner
        device = torch.device(f"cuda:{self.config.local_gpu_idx}" if on_gpu else "cpu")
        with patch.object(torch_learner, "get_device", return_value=device):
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

    def _log_steps_trained_metrics(self, batch: MultiAgentBatch) -> None:
        pass


def _batch(columns: dict[str, torch.Tensor]) -> MultiAgentBatch:
    return MultiAgentBatch({DEFAULT_MODULE_ID: SampleBatch(columns)}, len(columns[Columns.OBS]))


class PpoLearner:
    """One policy in training, for a goal with this `clock` (see `Goal`)."""

    def __init__(
        self,
        settings: PpoOptions,
        spaces: Spaces,
        clock: int | None,
        seed: Seed,
        weights: dict[str, Array] | None = None,
    ) -> None:
        self._settings, self._spaces, self._rng = settings, spaces, seed.rng()
        self._clock = clock
        self._reward_scale = 0.0
        with contained():
            torch.manual_seed(seed.child("weights").integer())
            self._learner = _config(settings).build_learner(
                spaces={DEFAULT_MODULE_ID: network_spaces(spaces, clock)}
            )
        self._module = self._learner.module[DEFAULT_MODULE_ID]
        if weights:
            # Format 1 has RLlib's names, in the same order, and a constant for each head.
            saved = (array for name, array in weights.items() if not name.endswith("_const"))
            for parameter, array in zip(self._module.ordered, saved, strict=True):
                parameter.data.copy_(torch.tensor(array))

    def weights(self) -> dict[str, Array]:
        return {str(i): w.numpy(force=True).copy() for i, w in enumerate(self._module.ordered)}

    def policy(self) -> NetworkPolicy:
        spaces, network = self._spaces, to_mlp(self._module.actor)
        finite = spaces.actions.count is not None
        return NetworkPolicy(spaces, network, "softmax" if finite else "gaussian", self._clock)

    def update(self, player: NetworkPolicy, batch: Episodes, rewards: Array) -> dict[str, float]:
        """Learn from a batch that `player` played, with rewards shaped (steps, episodes)."""
        settings, stationary = self._settings, self._clock is None
        taken = self._rng.permutation(np.flatnonzero(batch.alive))
        if len(taken) < 2:
            return {}
        steps = batch.first_step + np.arange(len(batch.observations))[:, None]
        inputs = network_inputs(self._spaces, batch.observations, steps, self._clock)
        inputs = inputs.reshape(-1, inputs.shape[-1])

        critic = to_mlp(self._module.critic)
        values = critic(inputs).reshape(-1, len(batch))
        discount = settings.discount if stationary else 1.0
        rewards = self._scaled(rewards, discount)
        if stationary and settings.episodic is False:
            ended = np.flatnonzero(batch.terminated)
            rewards[batch.alive.sum(axis=0)[ended] - 1, ended] += discount * values[0].mean()
        goes_on = ~batch.terminated & stationary
        gains = advantages(rewards, values, batch.alive, goes_on, discount, settings.gae_lambda)
        gains = gains.ravel()[taken]

        inputs = inputs.take(taken, axis=0)
        actions = self._tensor(batch.actions.reshape(-1, *batch.actions.shape[2:])[taken])
        outputs = self._tensor(player.network(inputs))
        played = self._module.get_exploration_action_dist_cls().from_logits(outputs)
        columns = {
            Columns.OBS: self._tensor(inputs),
            Columns.ACTIONS: actions,
            Columns.ACTION_DIST_INPUTS: outputs,
            Columns.ACTION_LOGP: played.logp(actions),
            Columns.ADVANTAGES: self._tensor((gains - gains.mean()) / (gains.std() + 1e-8)),
            Columns.VALUE_TARGETS: self._tensor(gains + values.ravel()[taken]),
        }
        results = self._learner.update(
            batch=_batch(columns),
            num_epochs=settings.epochs,
            num_total_minibatches=settings.epochs * settings.minibatches,
        )[DEFAULT_MODULE_ID]
        return {name: float(results[name].peek()) for name in ("policy_loss", "vf_loss", "entropy")}

    def _scaled(self, rewards: Array, discount: float) -> Array:
        """Rewards normalised to keep values near 1, since their scale falls round by round."""
        per_episode = np.abs(rewards).sum(axis=0).mean()
        typical_value = per_episode * min(1, 1 / (len(rewards) * (1 - discount) + 1e-9))
        self._reward_scale = max(self._reward_scale, float(typical_value))
        return rewards / np.float32(self._reward_scale or 1)

    def _tensor(self, array: Array) -> torch.Tensor:
        return torch.tensor(array, device=self._settings.device)


def _config(settings: PpoOptions) -> PPOConfig:
    device = torch.device(settings.device)
    gpu = device.index or 0
    if device.type == "cuda" and gpu >= torch.cuda.device_count():
        raise InputError(
            f"planner.device is {settings.device}, but torch finds {torch.cuda.device_count()} GPUs"
        )
    model = {"hidden": settings.hidden, "activation": settings.activation}
    return (
        PPOConfig()
        .rl_module(rl_module_spec=RLModuleSpec(ActorCritic, model_config=model))
        .framework(torch_skip_nan_gradients=True)
        .reporting(log_gradients=False)
        .learners(
            learner_class=_LeanLearner,
            add_default_connectors_to_learner_pipeline=False,  # unused, and slow to build
            num_gpus_per_learner=int(device.type == "cuda"),
            local_gpu_idx=gpu,
        )
        .training(
            lr=settings.learning_rate,
            clip_param=settings.clip,
            entropy_coeff=settings.entropy_bonus,
            use_kl_loss=False,
            vf_clip_param=np.inf,  # it caps the loss, so it would ignore the rare large rewards
        )
    )
