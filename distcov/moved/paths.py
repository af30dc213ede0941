"""Where the names of earlier releases are now."""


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
    **_each("config.", "setup.", "abilities budget choice resolve"),
    **_each("downstream.", "planners.", "fqi td3"),
    **_each("envs.", "envs.adapters.", "array_batch legality loop_batch pool_batch sole_batch"),
    **_each("envs.", "envs.builtin.", "classic deepsea finite lock maze"),
    **_each("envs.", "envs.loading.", "arguments code naming portable recipe"),
    **_each("envs.", "setup.", "cautions choose_cells layer_trace pilot"),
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
    "runs.pilot_encoder": "setup.pilot_encoder",
    "runs.plain_yaml": "config.yaml_text",
    "runs.redaction": "redaction",
    "runs.registry": "config.registry runs.runner",
    "runs.report": "reports.report",
    "runs.report.saved": "reports.records",
    "runs.setup": "setup.resolve runs.workers",
    "runs.storage": "storage.locations",
    "runs.tracking": "tracking.tracker",
    "runs.tracking_client": "tracking.client",
    "sampling.episodes": "data.episodes",
    "sampling.pool": "sampling.ray.pool",
    "sampling.probe": "setup.probe",
    "sampling.ray_deaths": "sampling.ray.actor",
}
"""Modules that are gone, and those that hold their names."""
RENAMED = {
    **_each("envs:", "setup.pilot:", "Prepared prepare"),
    "estimators.centring:Centring": "spaces.scaler:Scaler",
    "estimators.centring:QUIETEST": "spaces.scaler:LEAST_SPREAD",
    "runs.assessments.relaxation:PLANNERS": "setup.resolve:STATIONARY_PLANNERS",
    "runs.assessments.relaxation:check": "setup.resolve:check_relaxation",
    "runs.report.saved:SavedRun": "reports.records:RunRecord",
    "spaces.observations:MIN_IMAGE_SIZE": "spaces.number_rows:MIN_GRID_SIZE",
    "spaces.observations:strides": "spaces.numbering:strides",
}
"""Single names, also of modules that still exist."""
