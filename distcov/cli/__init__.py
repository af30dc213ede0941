"""The `distcov` command. Each subcommand imports what it needs only once it is called."""

import signal
import sys
from types import FrameType

import click

from distcov.cli.commands import check, export, report, resume, run, solve, sweep
from distcov.errors import InputError, RunError

COMMANDS = [run, resume, sweep, check, report, export, solve]


@click.group(commands=COMMANDS, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="distcov")
def distcov() -> None:
    """Explore an environment without a reward, and get a policy cover.

    Start with: distcov run mountaincar
    """


def main() -> None:
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        # Ray lets only KeyboardInterrupt out of its waits, so SIGTERM must raise that too.
        received.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    try:
        sys.exit(distcov.main(prog_name="distcov", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (InputError, RunError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(128 + (received[0] if received else signal.SIGINT))
