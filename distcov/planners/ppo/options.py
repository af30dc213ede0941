"""The options of the `ppo` planner."""

from typing import ClassVar, Literal

from pydantic import Field, PositiveInt

from distcov.planners.planner import PlannerSettings


class PpoOptions(PlannerSettings):
    name: Literal["ppo"] = "ppo"
    iterations: int = Field(12, ge=1, le=10**6)
    """Batches collected and learned from, for each policy."""
    batch_steps: int = Field(6400, ge=1)
    """Approximate number of environment steps in a batch."""
    roll_in_episodes: int = Field(1000, ge=2, le=10**7)
    """Episodes in a batch where earlier covers roll in (`codex_w`), in place of `batch_steps`."""
    epochs: int = Field(2, ge=1, le=1000)
    """Passes over each batch."""
    minibatches: int = Field(3, ge=1, le=10**4)
    """Gradient steps in each pass."""
    hidden: tuple[PositiveInt, ...] = Field((32, 32), min_length=1)
    """Widths of the hidden layers, of the policy and of the value network."""
    activation: Literal["relu", "tanh", "norm_relu"] = "relu"
    """Activation function of the hidden layers: `relu`, `tanh`, or `norm_relu`, which normalises
    the layer first."""
    shared: bool = False
    """Whether the policy and the value network share their hidden layers."""
    learning_rate: float = Field(3e-3, gt=0)
    """Adam's step size."""
    discount: float = Field(0.97, gt=0, le=1)
    """Discount of future rewards. A reward that is paid at one step only is not discounted."""
    episodic: bool | None = None
    """Whether rewards end with the episode. If not, a terminal state is worth as much as a fresh
    start. Default: they do, except for `linf_learned` and `rnd`."""
    gae_lambda: float = Field(0.95, ge=0, le=1)
    """λ of generalised advantage estimation."""
    clip: float = Field(0.2, gt=0)
    """PPO's clip range for the ratio of new to old probabilities."""
    entropy_bonus: float = Field(0.01, ge=0)
    """Weight of the policy's entropy in the loss."""
    warm_start: bool = True
    """Go on from the previous round's networks, input scale and Adam state."""
    overlap: bool = True
    """Collect the next batch while learning from this one, so each is one update old."""

    heavy_imports: ClassVar[tuple[str, ...]] = ("torch",)
