"""The names of a row's columns, as messages show them and as settings give them."""

from distcov.errors import InputError, unknown


def label(fields: dict[str, range], column: int) -> str:
    name, span = next(each for each in fields.items() if column in each[1])
    name = f"observation[{name}]" if name[:1].isdigit() else name or "observation"
    return name if len(span) == 1 else f"{name}[{column - span.start}]"


def named_columns(fields: dict[str, range], dimension: int | str, setting: str) -> list[int]:
    size = sum(map(len, fields.values()))
    if isinstance(dimension, int) or dimension.removeprefix("-").isdecimal():
        if not -size <= int(dimension) < size:
            raise InputError(
                f"{setting} has {dimension}, but an observation's columns are 0 to {size - 1}."
            )
        return [int(dimension) % size]
    if not (fields := {name: span for name, span in fields.items() if name}):
        raise InputError(
            f"{setting} names the field {dimension!r}, but an observation has no fields. "
            f"Its columns are 0 to {size - 1}."
        )
    prefix = f"{dimension.lower()}."
    spans = [span for name, span in fields.items() if f"{name.lower()}.".startswith(prefix)]
    if not spans:
        raise unknown(f"field in {setting}", dimension, fields)
    return [column for span in spans for column in span]
