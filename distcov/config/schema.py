"""The settings of a run. docs/reference/config.md is generated from these classes."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, SerializeAsAny, field_validator

from distcov.algorithms.algorithm import Algorithm
from distcov.config.registry import saved_name
from distcov.envs import CellSettings, EnvSettings
from distcov.envs.paths import Anchor
from distcov.planners.planner import PlannerSettings
from distcov.sampling.rollout import Averaging
from distcov.settings import Device, Settings

RESOURCES = ("actors", "address", "cpus_per_actor", "task_timeout")
"""Settings that say where episodes are played, and do not affect the results."""


def _on_or_off(value: Any) -> Any:
    """A YAML 1.1 tool, such as a W&B sweep, reads `on` and `off` as booleans."""
    return ("off", "on")[value] if isinstance(value, bool) else value


class EvaluationSettings(Settings):
    """Fresh episodes that measure the cover. They do not affect training."""

    episodes: int = Field(200, ge=0, le=10**7)
    """Episodes of the cover in each measurement, as far as `share` allows. At the end, uniform play
    gets as many steps. 0: none."""
    share: float | None = Field(None, ge=0, le=10**6)
    """Evaluation and pictures together take at most this fraction of `steps`, on top of those.
    Default: 0.2, or no limit if any other size of the evaluation is given, such as `episodes`."""
    every: int | None = Field(None, ge=1)
    """Rounds between measurements; the last round always has one. Default: about 20 in a run,
    or 4 where the environment steps one episode at a time. Methods that plan on the experience
    have only the last."""
    per_member: bool = False
    """Take `episodes` for each member of the cover, as the paper does."""
    averaging: Averaging = "horizon"
    """Whether an episode's visits are divided by the `horizon` or by its own `length`."""
    relaxation_every: int | None = Field(None, ge=1)
    """Rounds between estimates of the L∞ relaxation, at a planner call each. Default: none."""
    pictures: Literal["on", "still", "off"] = "on"
    """The report's map of the embedding, rarest frames and clips. `still` makes no clips, and never
    asks the environment to render."""

    _from_bool = field_validator("pictures", mode="before")(_on_or_off)

    def settled(self) -> "EvaluationSettings":
        """With the default of `share`, which a saved config could no longer tell."""
        if self.model_fields_set - {"averaging", "pictures"}:
            return self
        return self.model_copy(update={"share": 0.2})

    def episodes_for(self, members: int) -> int:
        return self.episodes * (members if self.per_member else 1)


class ExperienceSettings(Settings):
    """The store of every transition that learning takes."""

    mode: Literal["on", "off"] = "on"
    """Whether the run folder keeps it."""
    max_gb: float | None = Field(None, ge=1e-5)
    """Past this size in gigabytes, it keeps a uniform sample of the episodes. Default: no limit."""

    _from_bool = field_validator("mode", mode="before")(_on_or_off)

    @property
    def max_bytes(self) -> float:
        return (self.max_gb or math.inf) * 1e9


class WandbSettings(Settings):
    """Where the run is logged in Weights & Biases."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    mode: Literal["auto", "online", "offline", "disabled"] = "auto"
    """`auto` follows `WANDB_MODE`, and without it is online with an API key, else offline."""
    project: str | None = Field(None, min_length=1, max_length=128)
    """The W&B project. Default: `WANDB_PROJECT`, else `distcov`."""
    entity: str | None = Field(None, min_length=1)
    """The team or user that owns the project. Default: the API key's."""
    group: str | None = Field(None, min_length=1, max_length=128)
    """The group that W&B shows the run in. A sweep gives all its runs one."""
    name: str | None = Field(None, min_length=1)
    """The run's name in W&B. Default: the name of the run folder."""
    tags: list[Annotated[str, Field(min_length=1, max_length=64)]] = Field(default=[])
    """Labels to filter runs by."""

    @field_validator("project")
    @classmethod
    def _check_project(cls, project: str | None) -> str | None:
        if refused := sorted(set(project or "") & set("/\\#?%:")):
            raise ValueError(f"W&B does not allow {' '.join(refused)} in a project's name")
        return project

    @field_validator("tags", mode="before")
    @classmethod
    def _one_tag_is_a_list(cls, tags: Any) -> Any:
        return [tags] if isinstance(tags, str) else tags


class RunConfig(Settings):
    """One run."""

    out: str | None = Field(None, min_length=1)
    """The run folder: a path or a storage URI. Default: a new folder under `runs/`."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The seed of all of the run's randomness."""
    horizon: int | None = Field(None, ge=1, le=10**6)
    """The most steps in an episode. Default: the environment's own limit."""
    steps: int | None = Field(None, ge=1, le=10**12)
    """A budget: learning takes at most this many environment steps, the pilot run included.
    Rounds and batches that the config leaves open are sized to it. Default: no budget."""
    rounds: int | None = Field(None, ge=1, le=10**6)
    """Rounds of the outer loop. Default: the algorithm's."""
    epsilon: float | None = Field(None, gt=0, le=1)
    """The objective's ε. Default: the algorithm's."""
    device: Device = "cpu"
    """Where every network of the run is trained: `cpu`, `cuda` or `cuda:N`."""
    actors: int | None = Field(None, ge=0, le=10**5)
    """Rollout actors; 0 collects in this process. Default: as many as the CPUs allow, or 0
    for `marginals` on a vector environment."""
    address: str | None = None
    """A Ray cluster to join. Default: `RAY_ADDRESS`, or else a private local Ray."""
    cpus_per_actor: float = Field(1.0, gt=0)
    """CPUs that Ray reserves for each actor. Below 1 suits environments that mostly wait."""
    task_timeout: float = Field(600.0, gt=0)
    """Seconds after which an actor's task counts as hung, and is run again on a new actor."""
    env: EnvSettings
    cells: CellSettings = Field(default_factory=CellSettings)
    algorithm: SerializeAsAny[Algorithm]
    planner: SerializeAsAny[PlannerSettings] | None = None
    evaluation: EvaluationSettings = Field(default_factory=EvaluationSettings)
    experience: ExperienceSettings = Field(default_factory=ExperienceSettings)
    wandb: WandbSettings = Field(default_factory=WandbSettings)
    env_factory: Callable[[], Any] | None = Field(None, exclude=True)
    """Set when `env` is given from Python as a callable."""
    env_paths: dict[str, Anchor] | None = Field(None, exclude=True)
    """Where the relative paths among the arguments in `env` led when the run began."""

    def values(self) -> dict[str, Any]:
        """As `config.yaml` holds them: without `out`, since the file may be run again or moved."""
        values = self.model_dump(mode="json", exclude={"out"})
        values["algorithm"]["name"] = saved_name(self.algorithm)
        return values
