"""The options of the `rllib` planner."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from distcov.planners.planner import PlannerSettings


class RllibOptions(PlannerSettings):
    name: Literal["rllib"] = "rllib"
    algorithm: Literal["ppo", "dqn", "sac"] = "ppo"
    """Which of RLlib's algorithms."""
    steps: int = Field(20_000, ge=1)
    """Environment steps to train for, for each policy."""
    config: dict[str, Any] = Field(default_factory=dict)
    """Passed to `AlgorithmConfig.update_from_dict`, such as `{lr: 1e-3, num_env_runners: 2}`."""
    model: dict[str, Any] = Field(default_factory=dict)
    """Passed to RLlib's `DefaultModelConfig`, such as `{fcnet_hiddens: [64, 64]}`."""
    warm_start: bool = True
    """Initialise from the previous round's networks."""
    randomness: float = Field(0.05, ge=0, le=1)
    """Probability of a uniform action in a policy from DQN, which is otherwise deterministic."""

    heavy_imports: ClassVar[tuple[str, ...]] = ("torch",)
    needs_ray: ClassVar[bool] = True
