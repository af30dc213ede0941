"""`distcov check`."""

import click

from distcov.cli.flags import command_with_settings, split_words


@command_with_settings("[PRESET | FILE] [--key=value ...]")
def check(words: tuple[str, ...]) -> None:
    """Test a config and its environment, and train nothing.

    Shows the spaces, the cells, whether seeds repeat, the speed, and what a run would take.

    \b
      distcov check --env=maze.py:Maze
      distcov check my-run.yaml --cells.bins=[20,20]
    """
    from distcov.config.layers import load_config
    from distcov.runs import check

    click.echo(check.check(load_config(*split_words(words))))
