"""The errors that reach users as a message and not as a traceback."""

import shlex
from collections.abc import Iterable
from difflib import get_close_matches

from distcov.redaction import scrub


class _ScrubbedError(Exception):
    """An error without secrets in its text, which may quote a setting or an environment."""

    def __init__(self, *args: object) -> None:
        super().__init__(*map(scrub, args))


class InputError(_ScrubbedError, ValueError):
    """Something the user gave cannot be used. Commands exit with status 2."""


class RunError(_ScrubbedError, RuntimeError):
    """A run failed after it had started. Commands exit with status 1."""


class DivergedError(RunError):
    """A learner's values have left all bounds, so none of its policies is of use."""


def unknown(what: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one that is."""
    by_lower_case = {choice.lower(): choice for choice in sorted(choices)}
    message = f"unknown {what} {name!r}."
    if nearest := get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5):
        message += f" Did you mean {by_lower_case[nearest[0]]!r}?"
    if 0 < len(by_lower_case) <= 16:
        message += f" Choices: {', '.join(by_lower_case.values())}."
    return InputError(message)


def shell_word(path: object) -> str:
    """A path as one word of a command that a message offers to be copied."""
    text = str(path)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)


def checked_step(step: int) -> int:
    if step < 0:
        raise InputError(f"steps count from 0, and this one is {step}")
    return step
