"""The interface of a representation that is fitted to the experience."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Self

from distcov.arrays import Array
from distcov.data import Dataset, Experience, Transitions
from distcov.policies import Policy
from distcov.seeds import Seed
from distcov.settings import Settings
from distcov.spaces import Cells, Spaces
from distcov.spaces.goals import GoalColumns


@dataclass(frozen=True)
class Context:
    """What a representation and an objective may read of their run."""

    experience: Experience
    spaces: Spaces
    cells: Cells
    epsilon: float
    member_steps: float
    """About how many steps each member plays, which turns an occupancy into counts."""
    steps_taken: Callable[[], int]
    """The steps taken so far. An experience with a size limit may hold fewer."""
    settings: Settings | None = None
    """The `algorithm` section of the config."""
    device: str = "cpu"
    goals: GoalColumns | None = None


class Representation:
    """Σᵢ dⁱ, as counts of the experience. Subclasses are frozen dataclasses and `@storable`."""

    def plus(self, parts: Iterable[Dataset], context: Context) -> Self:
        """With these new episodes counted."""
        return self

    def refitted(self, context: Context, seed: Seed, spent: float) -> "Representation":
        """Fitted anew if the experience has outgrown it. `spent` is a fraction of the budget."""
        return self

    def expecting(self, policy: Policy, context: Context) -> Self:
        """As if a member that is planned had played already, if its visits can be predicted."""
        return self

    def reward(self, formula: Callable[[Array], Array]) -> Callable[[Transitions], Array]:
        """The reward that pays each transition `formula` of the visits to its place."""
        raise TypeError(f"{type(self).__name__} counts no visits")

    @property
    def figures(self) -> dict[str, int]:
        """For the run's metrics and summary."""
        return {}
