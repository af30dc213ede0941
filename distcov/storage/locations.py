"""Where results are stored: a local path, or a storage URI.

Everything else reads and writes plain local folders. For a URI that folder is a temporary one,
which `distcov.storage.mirror` uploads to the store.
"""

import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import parse_qsl, unquote, urlsplit

from distcov.errors import InputError

Location = str | Path

UNSENT = Path("runs", "unsent")
"""Where a working folder goes if its last upload fails."""
PATIENCE_SECONDS, JOB_PATIENCE_SECONDS = 7.0, 300.0
"""How long that upload is tried. A Ray job waits longer, since its node may vanish with it."""

_JOB_COPY = "/runtime_resources/working_dir_files/"  # where `ray job submit` unpacks its upload
_JOB_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
_S3_SETTINGS = ("AWS_DEFAULT_REGION", "AWS_REGION", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3")
_S3_KEYS = ("AWS_SECRET_ACCESS_KEY", "AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN")
_AZURE_KEYS = ("AZURE_CLIENT_SECRET", "AZURE_CLIENT_ID", "AZURE_TENANT_ID")


@dataclass(frozen=True)
class Place:
    """A folder to write results in."""

    path: Path
    """The local folder to write in."""
    name: str
    """Where the user will find them: `path`, or the URI."""
    sync: Callable[..., None] = lambda wait=True: None
    """For a URI, `Mirror.sync`. Call it when a run could be resumed from `path`."""


@contextmanager
def writing(location: Location, contents: Collection[str]) -> Iterator[Place]:
    """The folder at `location`. Whatever it holds after the block is stored there.

    From a URI, only the files and folders named in `contents` are fetched first. A second writer
    to a URI is refused.
    """
    if not is_remote(location):
        path = lasting_path(location)
        yield Place(path, str(path))
        return

    from distcov.storage.mirror import Mirror

    patience = JOB_PATIENCE_SECONDS if in_ray_job() else PATIENCE_SECONDS
    refuges = [Path.home() / UNSENT] if in_ray_job() else [UNSENT.absolute(), Path.home() / UNSENT]
    mirror = Mirror(str(location), _last_part(location), contents)
    try:
        yield Place(mirror.folder, str(location), mirror.sync)
    finally:
        mirror.close(patience, refuges)


@contextmanager
def reading(location: Location, contents: Collection[str]) -> Iterator[Path]:
    """The folder at `location`; for a URI, a temporary copy of its `contents`."""
    if not is_remote(location):
        yield _local_path(location)
        return

    from distcov.storage.object_store import ObjectStore

    with tempfile.TemporaryDirectory(prefix="distcov-") as parent:
        folder = Path(parent, _last_part(location))
        ObjectStore(str(location)).download(contents, folder)
        if not any(folder.iterdir()):
            raise InputError(f"there is no run at {location}")
        try:
            yield folder
        except InputError as error:
            raise InputError(str(error).replace(str(folder), str(location))) from None


def lasting_path(location: Location) -> Path:
    """The local path of results, unless they would vanish there when a Ray job ends."""
    require_lasting(location)
    return _local_path(location)


def require_lasting(location: Location | None) -> None:
    """Refuse a place in a Ray job's own folder. None stands for the default, under `runs/`."""
    if location and is_remote(location):
        return
    path = _local_path(location or "runs")
    if _JOB_COPY in str(path.absolute()) or (in_ray_job() and not path.is_absolute()):
        what = f"{location} is in" if location else "with no --out, the results would be in"
        raise InputError(
            f"{what} the folder of this Ray job, which may vanish when the job ends. Give a "
            "storage URI, such as --out=s3://BUCKET/NAME, or an absolute path on a disk that lasts."
        )


def in_ray_job() -> bool:
    """Whether `ray job submit` started this command."""
    return _JOB_VARIABLE in os.environ or _JOB_COPY in str(Path.cwd())


def absolute(location: Location) -> str:
    """`location` as it is found from any folder."""
    return str(location if is_remote(location) else _local_path(location).resolve())


def child(location: Location, name: str) -> str:
    """The location of the folder `name` within `location`."""
    folder, mark, options = (
        str(location).partition("?") if is_remote(location) else (location, "", "")
    )
    return f"{str(folder).rstrip('/')}/{name}{mark}{options}"


def is_remote(location: Location) -> bool:
    """Whether `location` is a storage URI. One that holds a secret is refused."""
    if not re.match(r"(?!file:)[a-z][a-z0-9+.-]+://", str(location), re.IGNORECASE):
        return False
    options = [name for name, _ in parse_qsl(str(location).partition("?")[2])]
    has_password = re.match(r"[^/]+://[^/:]*:[^?]*@", str(location))
    if has_password or any(re.search("key$|secret|token|sig|password", o.lower()) for o in options):
        raise InputError(
            "a storage URI is saved and logged with the run, so it must not hold a key. "
            "Give keys in the store's own environment variables, such as AWS_SECRET_ACCESS_KEY."
        )
    return True


def store_variables(location: Location) -> dict[str, str]:
    """This process's environment variables that another node needs in order to use `location`.

    Keys go as a whole set, so that they are not mixed with a node's own. Variables that name a
    file or a role are left out, since they only have a meaning on this machine.
    """
    scheme = str(location).partition("://")[0].lower() if is_remote(location) else ""
    settings = _S3_SETTINGS if scheme == "s3" else ()
    keys = {"s3": _S3_KEYS, "abfs": _AZURE_KEYS, "abfss": _AZURE_KEYS}.get(scheme)
    variables = {name: os.environ[name] for name in settings if name in os.environ}
    if keys and os.environ.get(keys[0]):
        variables |= {name: os.environ.get(name, "") for name in keys}
    return variables


def _local_path(location: Location) -> Path:
    if str(location).lower().startswith("file://"):
        return Path(unquote(urlsplit(str(location)).path))
    return Path(location).expanduser()


def _last_part(uri: Location) -> str:
    name = PurePosixPath(str(uri).partition("?")[0]).name
    return name if name.strip(".") else "run"
