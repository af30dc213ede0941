"""The `env` and `cells` sections of a config."""

from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from distcov.envs.loading.arguments import encode_arguments
from distcov.envs.loading.naming import lasting_name
from distcov.settings import Settings


def _expected(what: str) -> WrapValidator:
    """One plain message for a field of several types, in place of one for each type."""

    def validate(value: Any, handler: Callable[[Any], Any]) -> Any:
        items = value if isinstance(value, list | tuple) else [value]
        if not any(isinstance(item, bool) for item in items):
            with suppress(ValueError):
                return handler(value)
        raise ValueError(f"should be {what}")

    return WrapValidator(validate)


_OneOrMore = BeforeValidator(
    lambda value: value if isinstance(value, list | tuple | None) else [value]
)
_NumberAsName = BeforeValidator(lambda value: str(value) if type(value) is int else value)
_Arguments = Annotated[dict[str, Any], PlainSerializer(encode_arguments, when_used="json")]
_Bins = Annotated[int, Field(ge=1, le=1_000_000)]
Dimensions = Annotated[
    tuple[int | str, ...] | None,
    _OneOrMore,
    _expected("a list of column numbers or field names, such as [0, 2]"),
]


class WrapperSettings(Settings):
    id: str = Field(min_length=1)
    """A name in `gymnasium.wrappers`, `module:callable` or `file.py:callable`."""
    kwargs: _Arguments = Field(default_factory=dict)
    """Its arguments, after the environment."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: Any) -> Any:
        value = {"id": value} if isinstance(value, str) or callable(value) else value
        if isinstance(value, dict) and callable(wrapper := value.get("id")):
            if not (name := lasting_name(wrapper)):
                raise ValueError("should be defined at the top level of a file, or applied in env")
            return value | {"id": name}
        return value


class EnvSettings(Settings):
    id: str = Field(min_length=1)
    """A Gymnasium id, `envpool:ID`, `module:Id`, `module:callable` or `file.py:callable`."""
    kwargs: _Arguments = Field(default_factory=dict)
    """Arguments for `gymnasium.make`, for EnvPool, or for the callable."""
    wrappers: Annotated[tuple[WrapperSettings, ...], _OneOrMore] = ()
    """Wrappers, innermost first. Each is a name, or `{id: name, kwargs: {...}}`."""
    reset_options: _Arguments | None = None
    """The `options` of every `reset`."""
    training_reset_options: _Arguments | None = None
    """The `options` of `reset` while a planner trains, for a wider start distribution."""
    actions: Literal["auto", "finite", "continuous"] = "auto"
    """How a Box of actions is used. `auto` is finite up to three dimensions, or with `levels`."""
    levels: Annotated[
        Annotated[int, Field(ge=2)] | Annotated[tuple[float, ...], Field(min_length=1)] | None,
        _expected("a count of 2 or more, or a list of numbers such as [-1, 0, 1]"),
    ] = None
    """The values of each dimension of a finite Box: a list, or how many to spread (default 3)."""
    action_range: Annotated[
        Annotated[float, Field(gt=0, lt=1e9)] | None, _expected("a number above 0, such as 50")
    ] = None
    """Actions without bounds are tried from minus this to this, and those with one bound over
    twice this from it. Such actions need this, or a list of `levels`."""
    action_mask: Annotated[bool | Annotated[str, Field(min_length=1)] | None, _NumberAsName] = None
    """The field of the observation, or else the key of `info`, that marks the legal actions.
    Default: a field called `action_mask`, if there is one. `false` uses no mask."""
    achieved_goal: Dimensions = None
    """The columns or fields that say where the agent has got to. Giving them chooses `goals`.
    Default: a field called `achieved_goal`, if there is one."""
    desired_goal: Dimensions = None
    """The columns or fields that hold the episode's goal, which `solve` reads and `goals` does not.
    Default: a field called `desired_goal`, if there is one."""
    images: bool | Literal["uint8"] | tuple[str, ...] | None = None
    """Whether arrays of at least 12 × 12 are images, which are shrunk and encoded. `uint8` leaves
    floats alone, and a list names the fields that are. Default: yes, but for what looks like a grid
    of symbols or a stack of vectors."""
    vectorize: bool = True
    """Step the environment's own array or vector version, if it has one and has no wrappers."""
    task_episodes: int | None = Field(None, ge=1, le=10**5)
    """Episodes in one actor task. Fewer keep more actors busy; more reduce the overhead."""


class CellSettings(Settings):
    kind: Literal["auto", "exact", "grid", "hashed"] = "auto"
    """`auto` is exact for discrete observations, a grid up to six dimensions, and hashed beyond."""
    bins: Annotated[
        _Bins | Annotated[tuple[_Bins, ...], Field(min_length=1)] | None,
        _expected("a count from 1 to 1,000,000, or a list of them such as [48, 44]"),
    ] = None
    """Bins per dimension: a list such as `[48, 44]`, or one count for all."""
    dimensions: Dimensions = None
    """Count on these alone: columns of the flattened observation, or names of a Dict's fields."""
    features: str | None = None
    """`module:function` or `file.py:function`, from a batch of observations to numbers to bin."""
    low: Annotated[tuple[float, ...] | None, _OneOrMore] = None
    """The grid's lower bounds. By default the space's, or else those that a pilot run saw."""
    high: Annotated[tuple[float, ...] | None, _OneOrMore] = None
    """The grid's upper bounds."""
    projections: int = Field(4, ge=1, le=64)
    """Number of random projections for hashed cells."""
    pilot_episodes: int | None = Field(None, ge=1, le=100_000)
    """Episodes of uniform play to learn missing bounds from. By default 64, or fewer long ones."""
    pilot_steps: int | None = Field(None, ge=1)
    """The most steps of that pilot run. Default: with a budget, 3% of it or one full episode."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.features is not None and self.dimensions is not None:
            raise ValueError("give cells.features or cells.dimensions, not both")
        if self.dimensions == ():
            raise ValueError("cells.dimensions should be a list of column numbers or field names")
        return self
