"""The `distcov` command. Each subcommand imports what it needs only once it is called."""

import os
import signal
import sys
import traceback
import warnings
from contextlib import suppress
from types import FrameType
from typing import NoReturn

import click

from distcov.cli.commands import check, export, report, resume, run, solve, sweep
from distcov.errors import InputError, RunError
from distcov.redaction import scrub
from distcov.tracking.stopping import is_stopping

COMMANDS = [run, resume, sweep, check, report, export, solve]
_format_warning = warnings.formatwarning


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
        # A job can get SIGTERM from several senders. Only a second Ctrl-C cuts the cleanup short.
        if number == signal.SIGINT or not is_stopping():
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, stop)
    signal.signal(signal.SIGTERM, stop)
    warnings.formatwarning = lambda *args, **kwargs: scrub(_format_warning(*args, **kwargs))
    try:
        sys.exit(distcov.main(prog_name="distcov", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except (InputError, RunError) as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        click.echo(f"Error: out of memory. {error}", err=True)
        sys.exit(1)
    except (click.Abort, KeyboardInterrupt):
        _exit_after(received[0] if received else signal.SIGINT)
    except Exception:  # an error in the user's own code may quote a secret
        click.echo(scrub(traceback.format_exc()), err=True, nl=False)
        sys.exit(1)


def _exit_after(number: int) -> NoReturn:
    """Exit with 128 + the signal's number, or under a W&B sweep agent, die by the signal.

    An agent counts every positive exit status as a failed trial, and quits after a few.
    """
    if os.environ.get("WANDB_SWEEP_ID"):
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    sys.exit(128 + number)
