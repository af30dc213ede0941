"""Resolving the names in a config to environments, wrappers and functions."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec, load_env_creator

from distcov.envs.faults import explain
from distcov.envs.loading.portable import is_installed
from distcov.envs.suites import atari, control, packages, pool
from distcov.errors import InputError, unknown

_loaded: dict[Path, str | None] = {}
"""The digest of each file when it was imported by its path."""


def find_environment(name: str) -> EnvSpec | Callable[..., Any]:
    """What `env.id` names: a registered environment, or a callable that makes one."""
    if name.endswith(".py"):
        raise InputError(f"say which class or function of {name} to use, as in {name}:MyEnv.")
    if ":" not in name:
        return packages.find_registered(name)
    source, _, attribute = (part.strip() for part in name.rpartition(":"))
    if "<" in name:
        raise InputError(
            f"the environment {name} was given from Python, and cannot be found by that name. "
            "Call distcov from Python with env= that class or function."
        )
    if f"{source.lower()}:" == pool.PREFIX:
        return pool.find_task(attribute)
    if (suite := packages.suite_of(attribute)) and source in suite.modules:
        suite.load(name)
        if not hasattr(sys.modules[source], attribute):
            return packages.find_registered(attribute)
    known_before = set(gym.registry)
    module = _import(source)
    if callable(found := _attribute_of(module, attribute)):
        return found
    if registered := packages.matching_id(attribute, gym.registry):
        return gym.registry[registered]
    if source == "__main__":
        raise InputError(
            f"the environment {attribute} was defined in a script or notebook, and is not here. "
            "Call distcov from Python with env= that class or function, or move it to a file."
        )
    choices = _callables(module) + sorted(set(gym.registry) - known_before)
    raise unknown(f"environment in {source}", attribute, choices)


def find_callable(name: str, what: str) -> Callable[..., Any]:
    """The function or class named by `module:callable` or `file.py:callable`."""
    source, _, attribute = (part.strip() for part in name.rpartition(":"))
    if not source:
        raise InputError(f"name the {what} as module:function or file.py:function, not {name!r}.")
    module = _import(source)
    if callable(found := _attribute_of(module, attribute)):
        return found
    raise unknown(f"{what} in {source}", attribute, _callables(module))


def given_callable(given: str | Callable[..., Any], what: str) -> Callable[..., Any]:
    """Resolve a setting that is either a callable or the name of one."""
    if callable(given):
        return given
    if "<" in given:
        raise InputError(
            f"the {what} {given} cannot be found again by its name. To resume or "
            "repeat a run, define it with `def` at the top level of a file."
        )
    return find_callable(given, what)


def name_of(given: str | Callable[..., Any]) -> str:
    """The name that config.yaml holds for a callable setting. `given_callable` resolves it."""
    if isinstance(given, str):
        return given
    source = getattr(given, "__module__", None) or "<unknown>"
    file = getattr(sys.modules.get(source), "__file__", None)
    stem = "" if source == "__main__" or source.startswith("distcov_file_") else source
    if file and "." not in source and file.endswith(f"{stem}.py"):
        source = str(Path(file).resolve())
    return f"{source}:{getattr(given, '__qualname__', f'<{type(given).__name__}>')}"


def factory_name(factory: Callable[..., Any]) -> str:
    """`module:name`. The name has angle brackets if it would not find `factory` again."""
    source = getattr(factory, "__module__", None) or "<unknown>"
    name = getattr(factory, "__qualname__", type(factory).__name__)
    found = _attribute_of(sys.modules.get(source), name)
    is_named = found is factory or (inspect.ismethod(found) and found == factory)
    return f"{source}:{name if is_named or '<' in name else f'<{name}>'}"


def lasting_name(value: Any) -> str | None:
    """The name by which `find_callable` finds a class or function, from any folder."""
    if not callable(value) or "<" in (name := factory_name(value)):
        return None
    file = getattr(sys.modules.get(value.__module__), "__file__", None)
    # Importing a script by its path would run it again.
    return name if name.startswith("__main__:") or is_installed(str(file)) else name_of(value)


def find_wrapper(name: str) -> Callable[..., Any]:
    short = name.removeprefix("gymnasium.wrappers.")
    if ":" in short:
        return find_callable(name, "wrapper")
    for known in gym.wrappers.__all__:
        if known.lower() == short.lower():
            return getattr(gym.wrappers, known)
    raise unknown("wrapper", name, gym.wrappers.__all__)


def self_contained(spec: EnvSpec) -> EnvSpec:
    """Load the entry points, since other processes cannot resolve a name like `__main__:Env`."""
    if control.is_task(spec):
        arguments = {"task_id": spec.id, **spec.kwargs}
        return replace(spec, entry_point=packages.make_control, kwargs=arguments)  # type: ignore[arg-type]
    if atari.is_game(spec):  # its vector version shrinks and stacks frames, and the game does not
        spec = replace(spec, vector_entry_point=None)
    entry_point, vector = spec.entry_point, spec.vector_entry_point
    if isinstance(entry_point, str):
        spec = replace(spec, entry_point=load_env_creator(entry_point))  # type: ignore[arg-type]
    if isinstance(vector, str):
        spec = replace(spec, vector_entry_point=load_env_creator(vector))  # type: ignore[arg-type]
    return spec


def _import(source: str) -> ModuleType:
    try:
        if source.lower().endswith(".py"):
            return _import_file(Path(source).expanduser().resolve())
        search_in(Path.cwd())  # as `python -m` does, which a console script does not
        return importlib.import_module(source)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module {source!r}, installed or in {Path.cwd()}."
            ) from None
        raise InputError(f"importing {source} {''.join(explain(error))}") from None


def _import_file(path: Path) -> ModuleType:
    if not path.is_file():
        message = f"there is no file {path}."
        if neighbours := [file.name for file in path.parent.glob("*.py")]:
            message += str(unknown("file", path.name, neighbours)).partition(f"{path.name!r}.")[2]
        raise InputError(message)
    search_in(path.parent)
    # Use the file's own name if possible, so that `import name` gives the same module.
    name = path.stem
    if not name.isidentifier() or file_of(name) != path:
        name = f"distcov_file_{zlib.crc32(bytes(path)):08x}"
    digest = file_digest(path)
    is_stale = _loaded.get(path, digest) != digest  # as after an edit beside a notebook
    if name not in sys.modules or is_stale:
        spec = importlib.util.spec_from_file_location(name, path)
        if spec is None or spec.loader is None:
            raise InputError(f"{path} is not a Python file.")
        sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            # From the source: cached bytecode misses an edit within the same second.
            code = compile(path.read_bytes(), path, "exec", dont_inherit=True)
            exec(code, vars(sys.modules[name]))
        except BaseException:
            del sys.modules[name]
            raise
    _loaded[path] = digest
    return sys.modules[name]


def file_digest(path: Path) -> str | None:
    """The SHA-256 of a source file with any line ends, or None if it cannot be read."""
    try:
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    except OSError:
        return None


def file_of(module: str) -> Path | None:
    if module in sys.modules:
        file = getattr(sys.modules[module], "__file__", None)
    else:
        file = getattr(importlib.util.find_spec(module), "origin", None)
    return Path(file).resolve() if file else None


def search_in(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()


def _attribute_of(module: ModuleType | None, dotted: str) -> Any:
    found: Any = module
    for name in dotted.split("."):
        found = getattr(found, name, None)
    return found


def _callables(module: ModuleType) -> list[str]:
    return [
        name
        for name, value in vars(module).items()
        if callable(value) and str(getattr(value, "__module__", "")).startswith(module.__name__)
    ]
