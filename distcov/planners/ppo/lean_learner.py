"""RLlib's PPO Learner, set up for small networks and finished batches."""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.policy.sample_batch import MultiAgentBatch, SampleBatch

from distcov.networks.training import apply_adam
from distcov.planners.ppo.module import ActorCritic
from distcov.planners.ppo.options import PpoOptions
from distcov.planners.rllib_glue import on_device, silenced
from distcov.seeds import Seed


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
        return [rllib_batch(dict(zip(columns, part, strict=True))) for part in parts] * num_epochs

    def compute_gradients(self, loss_per_module: dict[str, Any], **_: Any) -> dict[Any, Any]:
        for parameter in self._params.values():
            parameter.grad = None
        loss_per_module[DEFAULT_MODULE_ID].backward()
        return {}  # each stays with its parameter

    def postprocess_gradients(self, gradients_dict: dict[Any, Any]) -> dict[Any, Any]:
        return gradients_dict  # nothing is clipped

    def apply_gradients(self, gradients_dict: dict[Any, Any]) -> None:
        apply_adam(self.get_optimizer())

    def _log_steps_trained_metrics(self, batch: MultiAgentBatch) -> None:
        pass


def rllib_batch(columns: dict[str, torch.Tensor]) -> MultiAgentBatch:
    return MultiAgentBatch({DEFAULT_MODULE_ID: SampleBatch(columns)}, len(columns[Columns.OBS]))


def build_learner(
    settings: PpoOptions, inputs: gym.Space[Any], actions: gym.Space[Any], seed: Seed
) -> PPOTorchLearner:
    model = settings.model_dump(include={"hidden", "activation", "shared"})
    model["seed"] = seed.integer()
    with silenced():
        config = (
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
        return config.build_learner(spaces={DEFAULT_MODULE_ID: (inputs, actions)})
