"""Import paths of earlier releases. Each forwards to the modules that now hold its names."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any


def _each(old: str, new: str, names: str) -> dict[str, str]:
    return {old + name: new + name for name in names.split()}


ASSESSMENTS = "cells certificate hidden_states relaxation returns weights"
COMMANDS = "check export flags report run solve sweep"
MODULES = {
    **{f"cli.{name}": "cli.commands" for name in COMMANDS.split()},
    **_each("planners.ppo_", "planners.ppo.", "learner roll_in"),
    **_each("planners.reinforce_", "planners.reinforce.", "kernels learner rollouts"),
    **_each("runs.", "reports.", "assessments estimate evaluation headlines"),
    **_each("runs.", "storage.", "folder loading mirror object_store sweep_record"),
    **_each("runs.assessments.", "reports.assessments.", ASSESSMENTS),
    **_each("runs.export_", "storage.", "minari npz"),
    **_each("runs.report.", "reports.", "comparison groups page"),
    **_each("sampling.ray_", "sampling.ray.", "actor capacity cluster node"),
    "estimators.centring": "spaces.scaler",
    "estimators.dataset": "data.dataset",
    "estimators.regression": "networks.backprop",
    "estimators.torch_export": "networks.torch_form",
    "estimators.training": "networks.training networks.torch_form",
    "planners.advantages": "planners.ppo.advantages",
    "planners.reward_env": "planners.rllib.reward_env",
    "planners.rllib_manners": "planners.rllib_glue",
    "planners.rllib_training": "planners.rllib.training",
    "policies.archive": "storage.archive",
    "policies.encoding": "storage.encoding storable",
    "policies.lookup": "policies.policy",
    "runs.charts": "charts",
    "runs.config": "config.schema redaction",
    "runs.config_file": "config.files config.flags storage.config_text",
    "runs.display": "reports.terminal",
    "runs.drawing": "charts.drawing",
    "runs.labels": "reports.headlines",
    "runs.launch": "runs.run runs.resume",
    "runs.layers": "config.layers config.flags",
    "runs.plain_yaml": "config.yaml_text",
    "runs.redaction": "redaction",
    "runs.registry": "config.registry runs.runner",
    "runs.report": "reports.report",
    "runs.report.saved": "reports.records",
    "runs.setup": "config.resolve runs.workers",
    "runs.storage": "storage.locations",
    "runs.tracking": "tracking.tracker",
    "runs.tracking_client": "tracking.client",
    "sampling.episodes": "data.episodes",
    "sampling.pool": "sampling.ray.pool",
    "sampling.ray_deaths": "sampling.ray.actor",
}
RENAMED = {
    "estimators.centring:Centring": "spaces.scaler:Scaler",
    "estimators.centring:QUIETEST": "spaces.scaler:LEAST_SPREAD",
    "runs.assessments.relaxation:PLANNERS": "config.resolve:STATIONARY_PLANNERS",
    "runs.assessments.relaxation:check": "config.resolve:check_relaxation",
    "runs.report.saved:SavedRun": "reports.records:RunRecord",
}


class _Forwarder(ModuleType):
    def _homes(self) -> list[ModuleType]:
        homes = MODULES[self.__name__.removeprefix("distcov.")]
        return [import_module(f"distcov.{home}") for home in homes.split()]

    def __getattr__(self, name: str) -> Any:
        if new := RENAMED.get(f"{self.__name__.removeprefix('distcov.')}:{name}"):
            return resolve_name(f"distcov.{new}")
        if name == "__all__":
            return [key for home in self._homes() for key in vars(home) if key[0] != "_"]
        for home in () if name.startswith("__") else self._homes():
            if name in vars(home):
                return vars(home)[name]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: Any) -> None:
        """Changing a constant here changes it where it is read."""
        own = name.startswith("__") or isinstance(value, _Forwarder)
        homes = [] if own else [home for home in self._homes() if name in vars(home)]
        for home in homes or [self]:
            vars(home)[name] = value


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        moved = name.startswith("distcov.") and name.removeprefix("distcov.") in MODULES
        return ModuleSpec(name, self, is_package=True) if moved else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarder(spec.name)

    def exec_module(self, module: Any) -> None:
        module._homes()  # importing them registers their classes for loading


# First, since what is left of a moved package, such as its __pycache__, would import as empty.
sys.meta_path.insert(0, _Finder())
