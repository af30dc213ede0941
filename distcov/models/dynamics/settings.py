"""The `model` section of a config: which model class to fit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, PositiveInt, field_validator, model_validator

from distcov.arrays import Array
from distcov.data import Dataset
from distcov.envs import explain, find_callable
from distcov.errors import InputError, unknown
from distcov.exact import FiniteMDP
from distcov.models.dynamics.counts import require_table
from distcov.models.dynamics.low_rank import LowRank
from distcov.models.dynamics.model import Dynamics, ModelClass
from distcov.models.dynamics.neural import Neural
from distcov.models.dynamics.tabular import Candidates, Tabular, check_mdp
from distcov.seeds import Seed
from distcov.settings import Settings, key_name
from distcov.spaces import Spaces

OPTIONS = {
    "tabular": (),
    "candidates": ("candidates", "kwargs"),
    "low_rank": ("rank", "steps"),
    "neural": ("hidden", "steps"),
}
"""The built-in classes, and the settings that each reads. A user's class reads `kwargs`."""
FEW_STATES = 10_000
"""A Box of whole numbers with no more values than this counts as discrete."""


class ModelSettings(Settings):
    """The model class. A bare word is its name."""

    name: str = "auto"
    """`tabular`, `candidates`, `low_rank`, `neural`, or a `ModelClass` of your own as
    `module:Class`. `auto` is tabular for discrete observations, and neural for others."""
    candidates: str | None = None
    """`module:function` that returns the list of `FiniteMDP`s for the `candidates` class."""
    rank: int | None = Field(default=None, ge=1, le=1024)
    """Rank of the `low_rank` class. Default: 8."""
    hidden: tuple[PositiveInt, ...] | None = Field(default=None, min_length=1)
    """Widths of the `neural` class's hidden layers. Default: two of 64."""
    steps: int | None = Field(default=None, ge=1, le=10**7)
    """The most gradient steps in a fit. Default: 2,000 for `low_rank`, 3,000 for `neural`."""
    kwargs: dict[str, Any] | None = None
    """Arguments for your own class, or for the function that `candidates` names."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) or callable(value) else value

    @field_validator("name", "candidates", mode="before")
    @classmethod
    def _by_name(cls, value: Any) -> Any:
        """A config holds only names, so a class or function from Python must have one."""
        if callable(value):
            if "<" in (name := getattr(value, "__qualname__", "<")):
                raise ValueError("should be a class or function at the top level of a module")
            return f"{value.__module__}:{name}"
        return key_name(value) if isinstance(value, str) and ":" not in value else value

    @model_validator(mode="after")
    def _known_name(self) -> Self:
        if ":" not in self.name and self.name not in ("auto", *OPTIONS):
            raise unknown("model class", self.name, OPTIONS)
        return self

    def chosen(self, spaces: Spaces) -> str:
        """The name, with `auto` resolved."""
        if self.name != "auto":
            return self.name
        if self.candidates or self.rank:
            return "candidates" if self.candidates else "low_rank"
        observations = spaces.observations
        few = observations.states is not None and observations.states <= FEW_STATES
        return "tabular" if few or observations.columns.discrete.all() else "neural"

    def build(self, spaces: Spaces, horizon: int) -> ModelClass:
        """The model class, or an `InputError` if it does not suit the spaces."""
        name = self.chosen(spaces)
        model_class = self.unchecked(spaces)
        if model_class.finite:
            require_table(f"the model class {name}", spaces, horizon)
        model_class.check(spaces)
        return model_class

    def unchecked(self, spaces: Spaces) -> ModelClass:
        """The model class, whether or not it suits the spaces."""
        name = self.chosen(spaces)
        given = self.model_dump(exclude={"name"}, exclude_none=True)
        if unused := given.keys() - OPTIONS.get(name, ("kwargs",)):
            raise InputError(f"the model class {name} has no use for model.{min(unused)}.")
        if name == "candidates":
            if not self.candidates:
                raise InputError("give the list of MDPs as model.candidates=module:function.")
            return Candidates(self._call(self.candidates, "list of candidates"))
        if name in OPTIONS:
            return {"tabular": Tabular, "low_rank": LowRank, "neural": Neural}[name](**given)
        made = self._call(name, "model class")
        if not isinstance(made, ModelClass):
            raise InputError(f"the model class {name} must derive from distcov.ModelClass.")
        return _Watched(name, made)

    def _call(self, name: str, what: str) -> Any:
        function = find_callable(name, what)
        return _blaming(f"making the {what} {name}", lambda: function(**(self.kwargs or {})))


@dataclass(frozen=True)
class _Watched(ModelClass):
    """Wraps a user's model class, checks its results and names it in errors."""

    name: str
    inner: ModelClass

    @property
    def finite(self) -> bool:  # type: ignore[override]
        return self.inner.finite

    def check(self, spaces: Spaces) -> None:
        _blaming(f"the model class {self.name}", lambda: self.inner.check(spaces))

    def fit(self, data: Dataset, seed: Seed) -> FiniteMDP | Dynamics:
        model = _blaming(f"fitting the model class {self.name}", lambda: self.inner.fit(data, seed))
        who = f"the model that {self.name} fitted"
        if self.finite:
            check_mdp(who, model, data.spaces)
            return model

        def dynamics(rows: Array, *arguments: Any) -> tuple[Array, Array]:
            def draw() -> tuple[Array, Array]:
                moved, terminated = model(rows.copy(), *arguments)
                return np.asarray(moved, rows.dtype), np.asarray(terminated, bool)

            moved, terminated = _blaming(who, draw)
            if (moved.shape, terminated.shape) != (rows.shape, rows.shape[:1]):
                raise InputError(
                    f"{who} returned the shapes {moved.shape} and {terminated.shape}, "
                    f"and not {rows.shape} and {rows.shape[:1]}"
                )
            if not np.isfinite(moved).all():
                raise InputError(f"{who} returned NaN or infinity")
            return moved, terminated

        return dynamics


def _blaming(who: str, call: Callable[[], Any]) -> Any:
    try:
        return call()
    except InputError as error:
        raise InputError(f"{who}: {error}") from None
    except Exception as error:
        raise InputError(f"{who} {''.join(explain(error))}") from None
