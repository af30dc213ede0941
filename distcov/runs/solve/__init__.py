"""`distcov solve`: a policy for one reward, from a run's experience or fresh episodes."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from distcov.algorithms.goals.solver import GoalSolver
from distcov.algorithms.goals.success import Measured
from distcov.algorithms.goals.task import GoalTask, find_task
from distcov.algorithms.solver import SolveRequest, SolverOptions
from distcov.config.layers import load_settings
from distcov.data.parts import Parts, rewarded
from distcov.envs import find_callable, name_of
from distcov.envs.loading.code import code_of
from distcov.errors import InputError
from distcov.networks.device import require_device
from distcov.planners.stages import LearningStage
from distcov.policies import Policy, StepCovers, UniformPolicy
from distcov.progress import listening
from distcov.redaction import redact
from distcov.reports.headlines import counted
from distcov.reports.terminal import Display
from distcov.runs.capacity import check_networks
from distcov.runs.reopening import split_env
from distcov.runs.saved_run import Actors, SavedRun, open_run, split_settings
from distcov.runs.solve.folder import DATA, NO_METHOD, SolveCommand, SolveFolder, claimed
from distcov.runs.solve.fresh_data import fresh_episodes
from distcov.runs.solve.given_data import open_data, open_own_experience
from distcov.runs.solve.log import LearningLog
from distcov.runs.solve.measuring import Measurer
from distcov.runs.solve.settings import SolveSettings
from distcov.runs.workers import one_thread
from distcov.sampling.datasets import collect
from distcov.sampling.sampler import Sampler, Usage, check_batch
from distcov.seeds import Seed
from distcov.solving.choice import candidates, solve_with
from distcov.solving.diagnosis import RewardInData, versus_uniform
from distcov.solving.model import ModelSolver
from distcov.solving.rewards import UserReward
from distcov.spaces import Spaces
from distcov.storable import digest
from distcov.storage.locations import absolute, require_lasting
from distcov.variables import reveal


@dataclass(frozen=True)
class Solution:
    policy: Policy
    summary: dict[str, Any]
    folder: Path | str


def solve(
    folder: str | Path, /, *, env: Any = None, quiet: bool = False, **settings: Any
) -> Solution:
    """Learn a policy from the experience of the run in `folder`, as `distcov solve` does.

    `reward` may be the function itself. If the run's environment was given as a function, pass it
    again as `env`. After an interruption, the same call goes on with the work so far.
    """
    began = time.perf_counter()
    env, settings = split_env({"env": env, **settings})
    overrides, own = split_settings(settings)
    wanted = load_settings(SolveSettings, own)
    is_fresh = wanted.episodes is not None or wanted.step is not None
    if wanted.data and is_fresh:
        raise InputError("--data takes the place of new episodes: leave out --episodes and --step.")
    for device in (wanted.device, wanted.planner.device):
        require_device(device)
    require_lasting(wanted.out)
    run = open_run(folder, overrides | {"device": wanted.device}, env)
    solving = _Solving(run, wanted, began)

    with ExitStack() as stack:
        stack.enter_context(one_thread())
        parts = None
        if wanted.data:
            parts = stack.enter_context(open_data(wanted.data, run))
        elif not is_fresh:
            parts = stack.enter_context(open_own_experience(run))
        solving.try_reward(parts)
        display = stack.enter_context(Display(quiet, unit="episode"))
        out = stack.enter_context(claimed(wanted.out, run, solving.command(parts is None)))
        log = stack.enter_context(LearningLog(out, display, run.config.wandb, solving.settings))
        for warning in run.warnings:
            display.note(f"Warning: {warning}")
        with Actors(run) as actors:
            if parts is None:
                parts = partial(list, [fresh_episodes(run, wanted, out, actors, display)])
            policy, summary, measured = solving.solve(parts, out, log, actors)
        log.finish(summary, measured.outcomes)
    return Solution(policy, summary, out.files.location)


class _Solving:
    """One command. Making it refuses a reward or a method that cannot serve, before any work."""

    def __init__(self, run: SavedRun, wanted: SolveSettings, began: float) -> None:
        self.run, self.wanted, self.environment = run, wanted, run.environment
        self.settings, self.seed = redact(wanted.given()), Seed(run.config.seed)
        spaces = run.environment.spaces
        self.player = run.player(wanted.step)
        self.reward = None if wanted.reward is None else _user_reward(wanted.reward, spaces)
        self.reward_code = code_of(name_of(wanted.reward)) if wanted.reward else None
        self.reward_name = self.reward.name if self.reward else "environment"
        self.options = reveal(wanted, "solve")
        self.candidates = partial(
            candidates, run.environment, self.options, run.config.algorithm.solver
        )
        check_networks({"": wanted}, spaces)
        *_, self.last_resort = self.candidates()
        check_batch(spaces, wanted.episodes or 1, run.environment.horizon)
        self._began, self._evaluation = began, Usage()

    def command(self, is_fresh: bool) -> SolveCommand:
        wanted, learning = self.wanted, SolverOptions.model_fields
        data = None if is_fresh else absolute(wanted.data or self.run.location)
        return SolveCommand(
            run=self.run.fingerprint,
            seed=self.run.config.seed,
            episodes=wanted.episodes,
            step=wanted.step,
            data=data,
            from_own_experience=data == absolute(self.run.location),
            reward=self.reward_name,
            learning={key: value for key, value in self.settings.items() if key in learning},
        )

    def try_reward(self, parts: Parts | None) -> None:
        """On a little data, so that a faulty function fails before Ray starts."""
        if self.reward:
            trial = Sampler(self.environment, self.environment.horizon)
            with closing(trial.workers):
                seed = self.seed.child("trial")
                self.reward(next(iter(parts() if parts else collect(trial, self.player, 1, seed))))
            self._evaluation += trial.usage

    def solve(
        self, parts: Parts, out: SolveFolder, log: LearningLog, actors: Actors
    ) -> tuple[Policy, dict[str, Any], Measured]:
        """The policy, its summary, and how it was measured."""
        wanted, display = self.wanted, log.display
        episodes = sum(part.episodes for part in parts())
        data = DATA if out.record.command.data is None else wanted.data or self.run.location
        display.note(f"Learning from {counted(episodes, 'episode')} of {data}.")
        parts = rewarded(parts, self.reward)
        found = RewardInData.of(parts)
        display.note(found.sentence)
        task, in_hindsight = self._task(parts)
        warning = "" if in_hindsight else found.warning
        if warning:
            display.note(f"Warning: {warning}", "yellow")

        # A plan in a model calls the reward function on states that the data lacks.
        may_extrapolate = self.reward and isinstance(self.last_resort, ModelSolver)
        is_futile = found.has_nothing_to_learn and not (in_hindsight or may_extrapolate)
        asked, steps = wanted.evaluation.episodes, 0 if is_futile else found.transitions
        workers = actors.sampler(alone=is_futile or asked == 0).workers
        sampler = Sampler(self.environment, self.environment.horizon, workers)
        measurer = Measurer(self.environment, sampler, self.reward, self.seed, asked, steps)
        if is_futile:
            display.note("Nothing is learned, and the saved policy is uniform play.")
        if measurer.cost_note:
            display.note(measurer.cost_note)
        if is_futile:
            policy, method = cast(Policy, UniformPolicy(self.environment.spaces)), NO_METHOD
            out.save_learned(policy, method)
        else:
            policy, method = self._learn(parts, task, out, log, measurer)
        measured, compared, verdict = self._measure(policy, task, measurer)
        self._evaluation += sampler.usage

        missed = measured.outcomes.warning if measured.outcomes else ""
        warnings = list(filter(None, [missed, warning, "" if is_futile else verdict]))
        summary = {
            "status": "finished",
            "env": self.environment.name,
            "cover": self.run.location,
            "data": data,
            "reward": self.reward_name,
            **({"reward_code": self.reward_code.model_dump()} if self.reward_code else {}),
            "method": method,
            "seed": self.run.config.seed,
            **measured.figures,
            **compared,
            **found.figures,
            "reward_in_data": found.sentence,
            **({"warnings": warnings} if warnings else {}),
            "data_episodes": episodes,
            "episodes": out.record.collected.episodes,
            "env_steps": out.record.collected.env_steps,
            "evaluation_episodes": self._evaluation.episodes,
            "evaluation_steps": self._evaluation.env_steps,
            "seconds": time.perf_counter() - self._began,
            "members": 1,
            "settings": self.settings,
        }
        return policy, summary, measured

    def _task(self, parts: Parts) -> tuple[GoalTask | None, bool]:
        """Any goals in the reward, and whether they are learned in hindsight.

        Every transition then reaches some goal, however few were rewarded.
        """
        may_aim = self.wanted.method in (None, GoalSolver.name)
        # In a new level, what stays the same within an episode is the layout, and not a goal.
        has_levels = self.run.config.algorithm.progress == "values"
        if not (self.environment.goals or (may_aim and not has_levels)):
            return None, False
        task = find_task(parts, self.environment, self.reward, self.seed.child("task"))
        return task, bool(may_aim and task and task.goal is None and not task.unfit_because)

    def _learn(
        self,
        parts: Parts,
        task: GoalTask | None,
        out: SolveFolder,
        log: LearningLog,
        measurer: Measurer,
    ) -> tuple[Policy, str]:
        def watch(stage: LearningStage) -> None:
            out.save_stage(stage.policy, stage.updates)
            if played := measurer.stage(stage):
                figures = Measured.of(played, task, bool(self.reward)).figures
                log.stage(stage, figures, len(played.returns))
            else:
                log.stage(stage, {})

        rewards = digest(np.concatenate([part.rewards for part in parts()]).tobytes())
        if learned := out.learned_before(rewards):
            log.recall()
            return learned
        request = SolveRequest(
            self.environment,
            parts,
            self.reward,
            self.options,
            self.seed.child("solve"),
            per_step=isinstance(self.run.cover, StepCovers),
            watch=watch,
            device=self.wanted.device,
            encoder_fits=1 if self.run.config.algorithm.trains_encoder else 2,
        )
        with listening(log.display.work):
            policy, method = solve_with(self.candidates(task), request)
        out.save_learned(policy, method)
        if measurer.episodes != 0:
            log.display.note(f"Measuring the policy of {method}.")
        return policy, method

    def _measure(
        self, policy: Policy, task: GoalTask | None, measurer: Measurer
    ) -> tuple[Measured, dict[str, Any], str]:
        """The policy's figures, the summary's entries for the comparison, and its verdict."""
        played, uniform = measurer.final(policy)
        if played is None:
            return Measured({}), {}, ""
        measured = Measured.of(played, task, bool(self.reward))
        compared: dict[str, Any] = {"return_episodes": len(played.returns)}
        if uniform is None:
            return measured, compared, ""
        figures = Measured.of(uniform, task, bool(self.reward)).figures
        compared["uniform"] = figures | {"return_episodes": len(uniform.returns)}
        return measured, compared, versus_uniform(played, uniform)


def _user_reward(given: str | Callable[..., Any], spaces: Spaces) -> UserReward:
    if isinstance(given, str):
        return UserReward(given, find_callable(given, "reward function"), spaces)
    return UserReward(getattr(given, "__name__", type(given).__name__), given, spaces)
