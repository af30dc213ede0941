"""`distcov run` and `distcov resume`."""

from distcov.cli.flags import command_with_settings, quiet_option, split_words


@command_with_settings("[PRESET | FILE] [--key=value ...]")
@quiet_option
def run(words: tuple[str, ...], quiet: bool) -> None:
    """Build a policy cover into the folder --out.

    Settings come from a preset or a YAML file, then from flags. docs/config.md lists them all.

    \b
      distcov run mountaincar --seed=1 --out=runs/a
      distcov run mountaincar --cells.bins=[48,44] --planner=rllib
      distcov run --env=Acrobot-v1
    """
    from distcov.runs.run import run

    source, flags = split_words(words)
    run(source, quiet=quiet, **flags)


@command_with_settings("DIR [--rounds=N] [--actors=N] [--address=...]")
@quiet_option
def resume(words: tuple[str, ...], quiet: bool) -> None:
    """Go on with a stopped run or sweep. With --rounds, extend a run."""
    from distcov.runs.resume import resume

    folder, flags = split_words(words, needs="DIR")
    resume(folder, quiet=quiet, **flags)
