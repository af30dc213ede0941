"""Running a stock RLlib algorithm for one request, and turning its module into a policy."""

import tempfile
from dataclasses import fields, replace
from typing import Any

import numpy as np
from ray.rllib.algorithms.dqn import DQNConfig
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.algorithms.sac import SACConfig
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig

from distcov.errors import InputError, unknown
from distcov.networks.device import training_device
from distcov.networks.torch_form import to_mlp
from distcov.planners.planner import LearnedReward, Plan, PlannerMemory, PlanRequest
from distcov.planners.rllib.options import RllibOptions
from distcov.planners.rllib.reward_env import Assignment, RewardEnv
from distcov.planners.rllib_glue import contained, on_device, silenced
from distcov.policies import NetworkPolicy
from distcov.sampling.sampler import Sampler
from distcov.seeds import Seed
from distcov.spaces import Spaces

CONFIGS = {"ppo": PPOConfig, "dqn": DQNConfig, "sac": SACConfig}

# RLlib's defaults suit one long run on a large problem. A cover needs many short ones.
DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": {
        "num_envs_per_env_runner": 32,
        "train_batch_size_per_learner": 3200,
        "minibatch_size": 400,
        "num_epochs": 4,
        "lr": 3e-3,
        "lambda_": 0.95,
        "entropy_coeff": 0.01,
        "vf_clip_param": 1e6,
    },
    "dqn": {
        "num_envs_per_env_runner": 16,
        "n_step": 3,  # with more, RLlib's replay buffer never returns from very short episodes
        "gamma": 0.97,
        "train_batch_size_per_learner": 64,
        "lr": 2e-3,
        "target_network_update_freq": 128,
        "epsilon": [[0, 0.5], [10_000, 0.05]],
        "replay_buffer_config": {"type": "EpisodeReplayBuffer", "capacity": 100_000},
    },
    "sac": {
        "num_envs_per_env_runner": 16,
        "rollout_fragment_length": 3,
        "train_batch_size_per_learner": 64,
        "actor_lr": 2e-3,
        "critic_lr": 2e-3,
        "alpha_lr": 2e-3,
        "initial_alpha": 0.05,
        "tau": 0.02,
        "replay_buffer_config": {"type": "EpisodeReplayBuffer", "capacity": 100_000},
    },
}
COMMON_DEFAULTS = {
    "num_env_runners": 0,
    "num_cpus_per_env_runner": 0,  # the actors hold the CPUs, so runners would wait for ever
    "restart_failed_env_runners": False,  # a new runner would not know of the steps taken so far
    "min_time_s_per_iteration": None,
    "min_sample_timesteps_per_iteration": 1000,
    "disable_env_checking": True,
    "log_sys_usage": False,
    "log_level": "ERROR",
}


def stock_config(settings: RllibOptions) -> Any:
    """RLlib's config for `settings`. RLlib itself would silently accept a misspelt key."""
    with silenced():
        config = CONFIGS[settings.algorithm]()
        keys = {*config.to_dict(), *(key.lstrip("_") for key in vars(config))}
        model_keys = {field.name for field in fields(DefaultModelConfig)}
        for section, known in (("config", keys), ("model", model_keys)):
            for key in getattr(settings, section).keys() - known:
                raise unknown(f"key of planner.{section}", key, known)
        model = {"fcnet_hiddens": [64, 64], "vf_share_layers": False} | settings.model
        values = COMMON_DEFAULTS | DEFAULTS[settings.algorithm] | settings.config
        try:
            config.update_from_dict(values)
            config.rl_module(model_config=DefaultModelConfig(**model)).validate()
        except (TypeError, ValueError) as error:
            raise InputError(f"RLlib refuses planner.config: {error}") from None
    return config


def train(
    settings: RllibOptions,
    request: PlanRequest,
    sampler: Sampler,
    seed: Seed,
    memory: PlannerMemory,
) -> Plan:
    config = stock_config(settings).debugging(seed=seed.integer())
    if training_device(settings.device) != "cpu":
        config.learners(learner_class=on_device(config.learner_class, settings.device))
    if isinstance(request.reward, LearnedReward):  # env runners get a copy, which does not learn
        request = replace(request, reward=request.reward.pay)
    assignment = Assignment(
        sampler.source, request, sampler.horizon, bool(sampler.experience), sampler.has_wider_start
    )
    config.environment(RewardEnv, env_config={"assignment": assignment})

    with contained(), tempfile.TemporaryDirectory() as logs:

        class Contained(config.algo_class):  # type: ignore[name-defined]
            def _setup_logdir(self) -> None:
                self._logdir = logs  # and not a new folder under ~/ray_results for every round

        algorithm = Contained(config=config)
        try:
            if memory:
                algorithm.learner_group.set_weights({DEFAULT_MODULE_ID: memory})
                algorithm.env_runner_group.sync_weights(
                    from_worker_or_learner_group=algorithm.learner_group, inference_only=True
                )
            sampled: dict[str, Any] = {}
            while sampled.get("num_env_steps_sampled_lifetime", 0) < settings.steps:
                sampled = algorithm.train().get("env_runners", {})
            for taken in algorithm.env_runner_group.foreach_env_runner(_taken):
                for usage, pieces in taken:
                    sampler.account(usage, pieces)
            policy = export(algorithm.get_module(), settings, sampler.spaces, request.clock)
            weights = algorithm.learner_group.get_weights()[DEFAULT_MODULE_ID]
        finally:
            algorithm.stop()

    metrics = {"return": float(sampled.get("episode_return_mean", np.nan))}
    memory = {name: np.array(w) for name, w in weights.items()} if settings.warm_start else None
    return Plan(request.finish(policy), metrics, memory)


def _taken(runner: Any) -> list[Any]:
    """The usage and the recorded episodes of each of the runner's environments."""
    envs = runner.env.unwrapped if runner.env else None
    return list(zip(envs.get_attr("usage"), envs.call("take"), strict=True)) if envs else []


def export(module: Any, settings: RllibOptions, spaces: Spaces, clock: int | None) -> NetworkPolicy:
    """The policy that an RLModule of `settings.algorithm` plays."""
    finite = spaces.actions.count is not None
    if settings.algorithm == "dqn":  # the dueling value stream does not change the best action
        network = to_mlp(module.encoder, module.af)
        return NetworkPolicy(spaces, network, "greedy", clock, settings.randomness)
    if settings.algorithm == "sac":
        network = to_mlp(module.pi_encoder, module.pi)
        return NetworkPolicy(spaces, network, "softmax" if finite else "squashed", clock)
    encoder = getattr(module.encoder, "actor_encoder", module.encoder)
    network = to_mlp(encoder, module.pi)
    return NetworkPolicy(spaces, network, "softmax" if finite else "gaussian", clock)
