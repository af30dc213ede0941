"""`distcov solve`: a policy for one reward, from the data of a saved cover."""

import math
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import Field

from distcov.algorithms.codex_landmarks import CodexLandmarks
from distcov.algorithms.marginals import Marginals
from distcov.config.layers import load_settings
from distcov.data import Dataset
from distcov.downstream.collect import collect, evaluate
from distcov.downstream.diagnosis import RewardInData, versus_uniform
from distcov.downstream.goal_task import GoalTask, find_task
from distcov.downstream.methods import MethodSettings
from distcov.downstream.rewards import UserReward
from distcov.downstream.success import Measured
from distcov.envs import find_callable, name_of
from distcov.envs.loading.code import code_of
from distcov.errors import InputError, RunError
from distcov.estimators.models.counts import Counts, fits_table
from distcov.networks.device import require_device
from distcov.planners.rewarded import rewarded
from distcov.planners.stages import STAGES, Stage
from distcov.policies import Cover, Policy, StepCovers, UniformPolicy
from distcov.policies.composite import recoded
from distcov.progress import listening
from distcov.redaction import redact
from distcov.reports.headlines import counted
from distcov.reports.terminal import Display
from distcov.runs.export import with_progress
from distcov.runs.given_data import DATA, open_data
from distcov.runs.learning_log import LearningLog
from distcov.runs.saved_run import CollectSettings, SavedRun, open_run, split_settings
from distcov.sampling.sampler import Sampler, check_batch
from distcov.seeds import Seed
from distcov.settings import Device, Settings
from distcov.spaces import Spaces
from distcov.storage.archive import Archive
from distcov.storage.folder import CONTENTS, METRICS, REPORT, SUMMARY, RunFolder, hold, new_folder
from distcov.storage.locations import writing
from distcov.storage.npz import write_npz

DEFAULT_STEPS = 10**6
DEFAULT_BYTES = 2**27
"""By default the episodes have room for `DEFAULT_STEPS`, or for this many bytes of observations."""
NOISY_TABLE_FACTOR = 5
"""A stochastic table gets this many times the episodes, since small errors flip near ties."""
EVALUATION_STEPS = 200_000
UNIFORM_SHARE, FEWEST_UNIFORM = 0.1, 20
"""Uniform play gets this share of the policy's episodes, or this many if the policy has as many."""


class EvaluationSettings(Settings):
    episodes: int = Field(default=1000, ge=0, le=10**7)
    """Fresh episodes that measure the policy's return. They do not affect training. By default
    they are fewer if they could take more than 200,000 steps."""

    def episodes_of(self, horizon: int) -> int:
        if "episodes" in self.model_fields_set:
            return self.episodes
        return min(self.episodes, math.ceil(EVALUATION_STEPS / horizon))


class SolveSettings(CollectSettings, MethodSettings):
    out: str | None = Field(None, min_length=1)
    """The folder for the policy. Default: a new one under `runs/`."""
    reward: str | Callable[..., Any] | None = None
    """`module:function` or `file.py:function`. Default: the environment's own reward."""
    data: str | None = Field(None, min_length=1)
    """In place of new episodes: a run, for its experience, a `.npz` file from `export`, or an
    earlier `solve`'s folder."""
    device: Device = "cpu"
    """Where every network is trained: `cpu`, `cuda` or `cuda:N`."""
    evaluation: EvaluationSettings = Field(default_factory=EvaluationSettings)


@dataclass(frozen=True)
class Solution:
    policy: Policy
    summary: dict[str, Any]
    folder: Path | str


def solve(
    folder: str | Path, /, *, env: Any = None, quiet: bool = False, **settings: Any
) -> Solution:
    """Learn a policy from the data of the cover in `folder`, as `distcov solve` does.

    `reward` may be the function itself. If the run's environment was given as a function, pass it
    again as `env`.
    """
    began = time.perf_counter()
    overrides, own = split_settings(settings)
    wanted = load_settings(SolveSettings, own)
    for device in (wanted.device, wanted.planner.device):
        require_device(device)
    overrides["device"] = wanted.device
    if wanted.data and not wanted.evaluation.episodes:
        overrides["actors"] = 0  # there is nothing to play
    run = open_run(folder, overrides, env)
    environment, player, seed = run.environment, run.player(wanted.step), Seed(run.config.seed)
    reward = None if wanted.reward is None else _user_reward(wanted.reward, environment.spaces)
    code = code_of(name_of(wanted.reward)) if wanted.reward else None
    given = wanted.model_dump(mode="json", exclude={"out", "reward", "data"}, exclude_unset=True)
    episodes_to_measure = wanted.evaluation.episodes_of(environment.horizon)

    is_marginal = isinstance(run.config.algorithm, Marginals)
    task: GoalTask | None = None

    def measure(policy: Policy, count: int, purpose: str) -> Measured:
        if not count:
            return Measured({})
        played, own = recoded(policy, environment.spaces), seed.child(purpose)
        return Measured.of(evaluate(evaluator, played, count, own, reward), task, bool(reward))

    def watch(stage: Stage) -> None:
        count = math.ceil(episodes_to_measure / STAGES / 2)
        log.stage(stage, measure(stage.policy, count, "curve").figures, count)

    learner = partial(
        wanted.learner_of_parts,
        environment,
        reward,
        per_step=isinstance(run.cover, StepCovers),
        landmarks=isinstance(run.config.algorithm, CodexLandmarks),
        watch=watch,
        device=wanted.device,
        marginals=is_marginal,
    )
    learner()  # so that a method which cannot serve fails before any work
    check_batch(environment.spaces, wanted.episodes or 1, environment.horizon)
    if wanted.data and (wanted.episodes is not None or wanted.step is not None):
        raise InputError("--data takes the place of new episodes: leave out --episodes and --step.")
    trial = Sampler(environment, environment.horizon)

    with ExitStack() as stack:
        parts = stack.enter_context(open_data(wanted.data, run)) if wanted.data else None
        if reward:  # so that a faulty one fails before Ray starts
            with closing(trial.workers):
                tried = parts() if parts else collect(trial, player, 1, seed.child("trial"))
                reward(next(iter(tried)))
        display = stack.enter_context(Display(quiet, unit="episode"))
        out = stack.enter_context(_claimed(wanted.out, run))
        log = stack.enter_context(LearningLog(out, display, run.config.wandb, redact(given)))
        with run.sampler() as sampler:
            evaluator = Sampler(environment, environment.horizon, sampler.workers)
            if parts is None:
                data = _gather(sampler, player, wanted.episodes, seed, display)
                write_npz(out.path / DATA, [data], run)
                parts = partial(list, [data])
            episodes = sum(part.episodes for part in parts())
            display.note(f"Learning from {counted(episodes, 'episode')}.")
            parts = rewarded(parts, reward)
            found, may_aim = RewardInData.of(parts), wanted.method in (None, "goals")
            display.note(found.sentence)
            if environment.goals or (may_aim and not is_marginal):
                task = find_task(parts, environment, reward, seed.child("task"))
            # In hindsight every transition reaches some goal, however few were rewarded.
            in_hindsight = may_aim and task and task.goal is None and not task.unfit_because
            if warnings := [found.warning] * bool(found.warning and not in_hindsight):
                display.note(f"Warning: {found.warning}", "yellow")
            with listening(display.work):
                policy, method = learner(task=task)(parts, seed.child("solve"))
            if episodes_to_measure:
                display.note(f"Measuring the policy of {method}, and uniform play.")
            figures, outcomes = measure(policy, episodes_to_measure, "return")
            compared: dict[str, Any] = {}
            if figures:
                count = max(round(UNIFORM_SHARE * episodes_to_measure), FEWEST_UNIFORM)
                count = min(count, episodes_to_measure)
                uniform = measure(UniformPolicy(environment.spaces), count, "uniform").figures
                compared["return_episodes"] = episodes_to_measure
                compared["uniform"] = uniform | {"return_episodes": count}
                missed = outcomes.warning if outcomes else ""
                warnings = [missed, *warnings, versus_uniform(figures, uniform)]

        summary = {
            "status": "finished",
            "env": environment.name,
            "cover": run.location,
            "data": wanted.data or DATA,
            "reward": reward.name if reward else "environment",
            **({"reward_code": code.model_dump()} if code else {}),
            "method": method,
            "seed": run.config.seed,
            **figures,
            **compared,
            **found.figures,
            **({"warnings": list(filter(None, warnings))} if any(warnings) else {}),
            "data_episodes": episodes,
            "episodes": sampler.usage.episodes,
            "env_steps": sampler.usage.env_steps,
            "evaluation_episodes": evaluator.usage.episodes + trial.usage.episodes,
            "seconds": time.perf_counter() - began,
            "members": 1,
            "settings": log.settings,
        }
        Archive(out.path / "policy").save({"greedy": policy})
        out.write_summary(summary)
        log.finish(summary, outcomes)
    return Solution(policy, summary, out.location)


def _user_reward(given: str | Callable[..., Any], spaces: Spaces) -> UserReward:
    if isinstance(given, str):
        return UserReward(given, find_callable(given, "reward function"), spaces)
    return UserReward(getattr(given, "__name__", type(given).__name__), given, spaces)


def _gather(
    sampler: Sampler, player: Cover, episodes: int | None, seed: Seed, display: Display
) -> Dataset:
    def play(count: int, purpose: str) -> list[Dataset]:
        parts = collect(sampler, player, count, seed.child(purpose))
        return list(with_progress(parts, count, display))

    default_steps = min(DEFAULT_STEPS, DEFAULT_BYTES // sampler.spaces.observations.row_bytes)
    data = Dataset.join(play(episodes or math.ceil(default_steps / sampler.horizon), "data"))
    if episodes or not fits_table(data.spaces, data.horizon) or Counts.of(data).deterministic:
        return data
    display.note("Outcomes are random, so more episodes follow. --episodes sets their number.")
    return Dataset.join([data, *play((NOISY_TABLE_FACTOR - 1) * data.episodes, "more data")])


@contextmanager
def _claimed(out: str | None, run: SavedRun) -> Iterator[RunFolder]:
    """The folder for the results. After a failure it is free for the corrected command."""
    location, contents = out or new_folder(f"{run.environment.name}-solved"), (*CONTENTS, DATA)

    def require_free() -> None:
        if taken := [name for name in contents if (path / name).exists()]:
            raise InputError(f"{location} is taken ({taken[0]} is there). Choose another --out.")

    with writing(location, contents) as place, ExitStack() as stack:
        path = place.path
        run.check_outside(path)
        require_free()  # taking the lock would already write to the folder
        folder = stack.enter_context(hold(place))
        require_free()
        try:
            yield folder
        except BaseException as error:
            if not (path / SUMMARY).exists():  # which is written after the policy
                shutil.rmtree(path / "policy", ignore_errors=True)
                for name in (DATA, METRICS, REPORT):
                    (path / name).unlink(missing_ok=True)
            if isinstance(error, OSError):
                raise RunError(f"cannot write to {location}: {error.strerror or error}") from error
            raise
