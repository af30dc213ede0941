"""The base of every config section."""

import re
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationInfo,
    field_validator,
    model_validator,
)


def _device(name: str) -> str:
    if not re.fullmatch(r"cpu|cuda(:\d+)?", name := name.strip().lower()):
        raise ValueError("should be cpu, cuda or cuda:N")
    return name


Device = Annotated[str, AfterValidator(_device)]
"""A device of torch."""


def key_name(key: object) -> str:
    """A setting's name in standard form: ` Learning-Rate` is `learning_rate`."""
    return str(key).strip().lower().replace("-", "_")


class Settings(BaseModel):
    """Frozen, checked values. A field's docstring is its entry in the config reference."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _standard_keys(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        named = {key_name(key): value for key, value in values.items()}
        return {k: v for k, v in named.items() if v is not None or not cls.is_section(k)}

    @classmethod
    def is_section(cls, name: str) -> bool:
        """Whether the field holds settings, a mapping or a list, and has no meaning for None."""
        field = cls.model_fields.get(name)
        if field is None or field.is_required():
            return False
        default = field.get_default(call_default_factory=True)
        nullable = type(None) in get_args(field.annotation)
        return isinstance(default, BaseModel | dict | list | tuple) and not nullable

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        """Accept a choice in any letter case, and reject a boolean for a number."""
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and annotation in (int, float, int | None, float | None):
            raise ValueError("should be a number")
        options = (annotation, *get_args(annotation))
        if isinstance(value, str) and any(get_origin(option) is Literal for option in options):
            return value.strip().lower()
        return value


class Size(NamedTuple):
    """The range in which a budget of steps may set a setting that the config leaves open."""

    least: int
    default: int
    most: int

    def times(self, factor: float) -> int:
        return min(max(round(self.default * factor), self.least), self.most)
