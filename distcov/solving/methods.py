"""Choosing the way from a cover's data to a policy."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from distcov.algorithms.codex_landmarks.reward_table import RewardTable
from distcov.algorithms.goals.task import GoalTask, find_task
from distcov.data import Dataset
from distcov.data.parts import Parts, Reward, rewarded
from distcov.envs import Environment
from distcov.errors import InputError
from distcov.models.dynamics.counts import fits_table, table_shape
from distcov.models.landmarks.images import table_of_frames
from distcov.policies import EmbeddedPolicy, Policy
from distcov.seeds import Seed
from distcov.solving import learners
from distcov.solving.images import embedded_data, embedded_rewards, plan_in_hidden_states
from distcov.solving.learners import Learner, Watch
from distcov.solving.model import model_learner
from distcov.solving.options import MethodOptions
from distcov.spaces import Spaces

log = logging.getLogger(__name__)

SETTINGS_OF = {
    "td3": {"hidden", "discount", "updates", "learning_rate"},
    "awr": {"hidden", "discount", "updates", "learning_rate"},
    "goals": {"hidden", "discount", "updates", "learning_rate"},
    "heads": {"hidden", "discount", "updates"},
    "fqi": {"values", "hidden", "share_steps", "discount"},
    "model": {"model", "planner"},
    "landmarks": {"discount"},
}
FOR_MASKS = ("fqi", "landmarks", "heads", "awr", "goals")
FOR_PARTS = ("heads", "model", "awr", "goals")


class MethodSettings(MethodOptions):
    """How `solve` learns: which of the planners, and on what."""

    def chosen(self, spaces: Spaces) -> str:
        if self.method or self.model:
            return self.method or "model"
        if spaces.actions.count:
            return "fqi"
        if "planner" in self.model_fields_set:
            return "model"
        return "heads" if spaces.actions.in_parts else "td3"

    def learner(
        self,
        environment: Environment,
        reward: Reward | None,
        *,
        per_step: bool,
        watch: Watch | None = None,
    ) -> Learner:
        """How to learn `reward` (None: the data's own) from the data of a cover.

        An `InputError` says at once if the method does not suit the environment.
        """
        learn = self._learner(environment, reward, per_step, watch)
        return lambda data, seed: learn(rewarded(lambda: [data], reward), seed)

    def _learner(
        self, environment: Environment, reward: Reward | None, per_step: bool, watch: Watch | None
    ) -> Callable[[Parts, Seed], Policy]:
        """For parts that hold the rewards of `reward` already."""
        method = self.chosen(environment.spaces)
        if unused := _not_for(method) & self.model_fields_set:
            raise InputError(f"the method {method} has no use for the setting {min(unused)}.")
        environment.spaces.require_able("method", method, for_masks=FOR_MASKS, for_parts=FOR_PARTS)
        if method == "landmarks":
            return lambda parts, seed: RewardTable.fit(parts, None, seed).plan(self.discount)
        if method == "awr":
            return learners.awr_learner(self, environment.horizon, watch)
        if method == "goals":
            aim = learners.goals_learner(self, watch)
            return lambda parts, seed: aim(parts, seed, find_task(parts, environment, reward, seed))
        if method == "fqi":
            learn = learners.fqi_learner(self, environment, per_step)
        elif method == "td3":
            learn = learners.td3_learner(self, environment.spaces, watch)
        elif method == "heads":
            learn = learners.heads_learner(self, environment.spaces)
        else:
            learn = model_learner(self, environment, reward)
        return lambda parts, seed: learn(Dataset.join(list(parts())), seed)

    def learner_of_parts(
        self,
        environment: Environment,
        reward: Reward | None,
        *,
        per_step: bool,
        landmarks: bool,
        watch: Watch | None = None,
        device: str = "cpu",
        marginals: bool = False,
        task: GoalTask | None = None,
    ) -> Callable[[Parts, Seed], tuple[Policy, str]]:
        """`learner` for data in parts, which gives the method that it used too.

        `landmarks` says that the run explored with them. They are then tried first, unless the
        settings choose, or the reward is a `task` of reaching goals. `marginals` likewise leads to
        `awr`. Only those three never hold all the parts at once. Images are embedded first, by an
        encoder that is trained on `device`.
        """
        spaces, given, other = environment.spaces, self.model_fields_set, self
        if not self.method and given & SETTINGS_OF["fqi"] - SETTINGS_OF["td3"]:
            other = self.model_copy(update={"method": "fqi"})
        if marginals and not self.method and not given & _not_for("awr"):
            other = self.model_copy(update={"method": "awr"})
        # A finite space is its own landmarks, and there `fqi` plans in that table for each step.
        is_open = not self.method and not given & _not_for("landmarks")
        tries_first = landmarks and is_open and not fits_table(spaces, environment.horizon)
        learner = partial(other._learner, environment, reward, per_step, watch)
        goals_first = not self.method and not given & _not_for("goals")
        if not (goals_first and (task or environment.goals)):
            learner()  # it refuses what it cannot do

        wants_table, method = tries_first or self.method == "landmarks", other.chosen(spaces)

        def serves(table: RewardTable) -> bool:
            if reason := not self.method and table.unfit_because:
                log.info("Using the method %s, since %s.", method, reason)
            return not reason

        def from_parts(parts: Parts, seed: Seed) -> tuple[Policy, str]:
            parts = rewarded(parts, reward)
            if self.method == "goals" or (
                goals_first and task and _suits(task, parts, environment)
            ):
                return learners.goals_learner(self, watch)(parts, seed, task), "goals"
            learn = learner()
            if wants_table and serves(table := RewardTable.fit(parts, None, seed)):
                return table.plan(self.discount), "landmarks"
            return learn(parts, seed), method

        def from_images(parts: Parts, seed: Seed) -> tuple[Policy, str]:
            parts = rewarded(parts, reward)
            if wants_table and (exact := table_of_frames(parts, spaces, sum(map(len, parts())))):
                return RewardTable.of(exact, parts, None).plan(self.discount), "landmarks"
            fits = 1 if landmarks else 2  # other algorithms' encoders saw only the pilot run
            found, data = embedded_data(parts, spaces, None, seed.child("embedding"), device, fits)
            playable = partial(EmbeddedPolicy, found.spaces)
            if wants_table and serves(embedded_rewards(found, data)):
                planned = plan_in_hidden_states(found.table, Dataset.join(data), self.discount)
                return playable(planned), "landmarks"
            inner = other.learner(
                replace(environment, spaces=found.spaces.embedded),
                None,
                per_step=per_step,
                watch=watch
                and (lambda stage: watch(stage._replace(policy=playable(stage.policy)))),
            )
            return playable(inner(Dataset.join(data), seed)), method

        return from_images if spaces.observations.images else from_parts


def _suits(task: GoalTask, parts: Parts, environment: Environment) -> bool:
    """Whether `goals` is the default. A table is exact, if the data can fill it."""
    if task.unfit_because:
        log.info("Not using the method goals, since %s.", task.unfit_because)
        return False
    spaces, steps = environment.spaces, sum(map(len, parts()))
    return not fits_table(spaces, environment.horizon) or math.prod(table_shape(spaces)) > steps


def _not_for(method: str) -> set[str]:
    return set().union(*SETTINGS_OF.values()) - SETTINGS_OF[method]
