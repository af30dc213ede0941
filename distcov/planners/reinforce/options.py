"""The options of the `reinforce` planner."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from distcov.planners.planner import PlannerSettings


class ReinforceOptions(PlannerSettings):
    name: Literal["reinforce"] = "reinforce"
    updates: int = Field(1000, ge=1, le=10**7)
    """Rollouts, each followed by one update, for each policy. Every policy starts afresh."""
    rollout_steps: int = Field(400, ge=2, le=10**5)
    """Environment steps in a rollout. When an episode ends, the next one begins."""
    hidden: tuple[Annotated[int, Field(ge=1, le=4096)], ...] = Field((128, 128), min_length=1)
    """Widths of the ReLU layers. Multiples of 128 are the fastest."""
    learning_rate: float = Field(1e-3, gt=0)
    """Adam's step size."""
    discount: float = Field(0.99, gt=0, le=1)
    """Discount of future rewards. A reward that is paid at one step only is not discounted."""
    continuing: bool = False
    """Treat a rollout as one stream, as the paper's code does: its episodes may outlast the
    horizon, and returns run on from each into the next."""
    raw_inputs: bool = False
    """Give the network unscaled observations, as the paper's code does."""

    heavy_imports: ClassVar[tuple[str, ...]] = ("numba",)
