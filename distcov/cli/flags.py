"""Commands that take any setting as a flag."""

from collections.abc import Callable, Sequence
from typing import Any

import click

quiet_option = click.option("--quiet", is_flag=True, help="Print nothing but errors.")


def command_with_settings(usage: str) -> Callable[[Callable[..., None]], click.Command]:
    """A command whose function gets, as `words`, all that its own options do not take."""

    def make(function: Callable[..., None]) -> click.Command:
        words = click.argument("words", nargs=-1, type=click.UNPROCESSED, metavar=usage)
        return click.command(context_settings={"ignore_unknown_options": True})(words(function))

    return make


def split_words(words: Sequence[str], needs: str | None = None) -> tuple[Any, dict[str, Any]]:
    """The one word that is no flag (or None), and the flags. `needs` names a required word."""
    from distcov.config.flags import parse_flags

    for index, word in enumerate(words):
        is_value = index > 0 and words[index - 1].startswith("--") and "=" not in words[index - 1]
        if not (word.startswith("--") or is_value):
            return word, parse_flags([*words[:index], *words[index + 1 :]])
    if needs:
        raise click.UsageError(f"Missing argument '{needs}'.")
    return None, parse_flags(words)
