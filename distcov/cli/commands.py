"""The subcommands. Most take any setting as a flag."""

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


@command_with_settings("[PRESET | FILE] [--key=value ...]")
@quiet_option
def run(words: tuple[str, ...], quiet: bool) -> None:
    """Build a policy cover into the folder --out.

    Settings come from a preset or a YAML file, then from flags: see docs/reference/config.md.

    \b
      distcov run mountaincar --seed=1 --out=runs/a
      distcov run mountaincar --cells.bins=[48,44] --planner=rllib
      distcov run --env=Acrobot-v1 --steps=200000
    """
    from distcov.runs.run import run

    source, flags = split_words(words)
    run(source, quiet=quiet, **flags)


@command_with_settings("DIR [--rounds=N | --steps=N] [--actors=N] [--address=...]")
@quiet_option
def resume(words: tuple[str, ...], quiet: bool) -> None:
    """Go on with a stopped run or sweep. With --rounds or --steps, extend a run."""
    from distcov.runs.resume import resume

    folder, flags = split_words(words, needs="DIR")
    resume(folder, quiet=quiet, **flags)


@command_with_settings("FILE [--key=value ...]")
@quiet_option
def sweep(words: tuple[str, ...], quiet: bool) -> None:
    """Run a grid of seeds and settings side by side, and compare the runs.

    FILE is a config with `seeds`, `grid` or `variants` in it, or a preset. Flags apply to every
    run; --parallel=N limits how many run at a time. See docs/reference/sweeps.md.

    \b
      distcov sweep study.yaml --out=runs/study
      distcov sweep mountaincar --seeds=5 --grid.algorithm=[linf,uniform]
    """
    from distcov.runs.sweep import sweep

    source, flags = split_words(words)
    sweep(source, quiet=quiet, **flags)


@command_with_settings("[PRESET | FILE] [--key=value ...]")
def check(words: tuple[str, ...]) -> None:
    """Test a config and its environment, and train nothing.

    Shows the spaces, the cells, whether seeds repeat, the speed, and what a run would take.

    \b
      distcov check --env=maze.py:Maze
      distcov check my-run.yaml --cells.bins=[20,20]
    """
    from distcov.runs import check
    from distcov.runs.reopening import load_for_new_run

    click.echo(check.check(load_for_new_run(*split_words(words))))


@click.command()
@click.argument("folders", nargs=-1, required=True, metavar="DIR...")
@click.option(
    "--out",
    metavar="PATH",
    help="The page to write. Default: report.html in DIR or, for several, in the current folder.",
)
def report(folders: tuple[str, ...], out: str | None) -> None:
    """Write one HTML page for a run, or comparing several.

    Each DIR is a run, a sweep, or a folder of those. Runs that differ only in their seed are
    averaged, and a comparison's numbers are also written as CSV files beside the page.
    """
    from distcov.reports.report import report

    for path in report(*folders, out=out):
        click.echo(f"Wrote {path}")


@command_with_settings("DIR [--episodes=N | --source=experience] --out=PATH")
@quiet_option
def export(words: tuple[str, ...], quiet: bool) -> None:
    """Collect a dataset with the cover in DIR, or write the steps that the run took.

    PATH is a .npz file, or a folder named like cover-v0 for a Minari dataset. It also takes --step,
    --seed, --actors and --address. docs/guides/your-learner.md describes both formats.

    \b
      distcov export runs/a --episodes=10000 --out=data.npz
      distcov export runs/a --source=experience --out=data.npz
      distcov export runs/a --episodes=10000 --out=~/.minari/datasets/cover-v0
    """
    from distcov.runs.export import export

    folder, flags = split_words(words, needs="DIR")
    export(folder, quiet=quiet, **flags)


@command_with_settings("DIR [--reward=module:function] [--out=DIR] [--key=value ...]")
@quiet_option
def solve(words: tuple[str, ...], quiet: bool) -> None:
    """Learn a policy for a reward from the data of the cover in DIR.

    The reward is the environment's own, or a function of the arrays (observations, actions,
    next_observations). It learns from the run's experience, from --data, or from fresh --episodes.
    docs/guides/solving.md lists the settings.

    \b
      distcov solve runs/a --out=runs/flag
      distcov solve runs/a --reward=rewards.py:left --data=runs/flag --out=runs/left
      distcov solve runs/a --method=model --episodes=500 --out=runs/planned
    """
    from distcov.runs.solve import solve

    folder, flags = split_words(words, needs="DIR")
    solve(folder, quiet=quiet, **flags)
