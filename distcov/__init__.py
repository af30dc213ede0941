"""Explore an environment without a reward, and get a policy cover.

The public names load on first use, so that `import distcov` waits for neither Ray nor torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import distcov.envs  # noqa: F401 (registers the built-in environments with Gymnasium)
from distcov.errors import InputError, RunError

if TYPE_CHECKING:
    from distcov.policies import Cover, Policy, StepCovers
    from distcov.runs.launch import resume, run
    from distcov.runs.loading import load_cover, load_policy
    from distcov.runs.runner import Result

_HOMES = {
    "Cover": "policies",
    "Policy": "policies",
    "Result": "runs.runner",
    "StepCovers": "policies",
    "load_cover": "runs.loading",
    "load_policy": "runs.loading",
    "resume": "runs.launch",
    "run": "runs.launch",
}

__all__ = [
    "Cover",
    "InputError",
    "Policy",
    "Result",
    "RunError",
    "StepCovers",
    "load_cover",
    "load_policy",
    "resume",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distcov' has no attribute {name!r}")
    return getattr(import_module(f"distcov.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
