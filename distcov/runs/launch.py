"""Starting a run, and going on with one."""

from pathlib import Path
from typing import Any

from distcov.errors import InputError
from distcov.runs.config import RunConfig
from distcov.runs.display import Display
from distcov.runs.folder import CONFIG, Checkpoint, hold, new_folder
from distcov.runs.layers import load_config
from distcov.runs.runner import Result, Runner
from distcov.runs.setup import set_up
from distcov.settings import key_name

FREE_ON_RESUME = ("rounds", "actors", "address", "cpus_per_actor", "task_timeout", "wandb")
"""Settings that leave the finished rounds as they are."""


def run(source: str | Path | None = None, /, *, quiet: bool = False, **settings: Any) -> Result:
    """Build a cover, as `distcov run` does.

    `source` is a preset's name or a config file. `settings` override it: `seed=1`,
    `planner={"iterations": 4}`, `env="Acrobot-v1"`, or `env=` a function that makes one.
    """
    return run_config(load_config(source, settings), quiet=quiet)


def run_config(config: RunConfig, *, quiet: bool = False) -> Result:
    with Display(quiet) as display:
        setup = set_up(config)
        path = Path(config.out).expanduser() if config.out else new_folder(setup.environment.name)
        with hold(path) as folder:
            folder.claim()
            folder.write_config(setup.config.values())
            display.note(f"Exploring {setup.environment.name} with {config.algorithm.name}.")
            runner = Runner(setup, folder, Checkpoint(), display)
            try:
                return runner.run()
            except InputError:
                if not runner.checkpoint.rounds:
                    folder.release()  # so that the corrected command can use the same folder
                raise


def resume(folder: str | Path, /, *, quiet: bool = False, **settings: Any) -> Result:
    """Go on with a run from its last finished round, as `distcov resume` does.

    `rounds=N` extends it. If its environment was given as a function, pass `env=` again.
    """
    path = Path(folder).expanduser()
    if not (path / CONFIG).is_file():
        raise InputError(f"{folder} holds no run: there is no {CONFIG} in it")
    factory = settings.pop("env") if callable(settings.get("env")) else None
    for key in settings:
        if key_name(key).partition(".")[0] not in FREE_ON_RESUME:
            raise InputError(
                f"{key} cannot change in the middle of a run. These can: {', '.join(FREE_ON_RESUME)}."
            )
    saved_rounds = load_config(path / CONFIG, {}).rounds or 0
    config = load_config(path / CONFIG, {**settings, "out": path, "env_factory": factory})

    with Display(quiet) as display, hold(path) as held:
        setup = set_up(config)
        checkpoint = held.restore()
        if setup.problem.rounds < saved_rounds:
            raise InputError(f"the run has {saved_rounds} rounds, and --rounds can only raise that")
        if setup.problem.rounds > saved_rounds:
            config.algorithm.check_extension()
        held.write_config(setup.config.values())
        return Runner(setup, held, checkpoint, display).run()
