"""The settings of `distcov solve`."""

from collections.abc import Callable
from typing import Any

from pydantic import Field

from distcov.algorithms.solver import SolverOptions
from distcov.runs.saved_run import CollectSettings
from distcov.settings import Device, Settings


class MeasuringSettings(Settings):
    episodes: int | None = Field(None, ge=0, le=10**7)
    """Fresh episodes that measure the policy's return. They do not affect training. By default
    all measuring takes at most half as many steps as the data holds, but at least 10 episodes."""


class SolveSettings(CollectSettings, SolverOptions):
    out: str | None = Field(None, min_length=1)
    """The folder for the policy. Default: a new one under `runs/`."""
    reward: str | Callable[..., Any] | None = None
    """`module:function` or `file.py:function`. Default: the environment's own reward."""
    data: str | None = Field(None, min_length=1)
    """A run, for its experience, a `.npz` file from `export`, or an earlier `solve`'s folder.
    Default: the run's own experience, unless `episodes` or `step` asks for fresh episodes."""
    device: Device = "cpu"
    """Where every network is trained: `cpu`, `cuda` or `cuda:N`."""
    evaluation: MeasuringSettings = Field(default_factory=MeasuringSettings)

    def given(self) -> dict[str, Any]:
        """The settings that the user gave, beside the reward and the two folders."""
        return self.model_dump(mode="json", exclude={"out", "reward", "data"}, exclude_unset=True)
