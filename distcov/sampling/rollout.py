"""The rollout function, which the Ray actors and the in-process sampler both run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from distcov.arrays import Array
from distcov.data import Episodes
from distcov.envs.batch import BatchEnv, restarts_of
from distcov.policies import NetworkPolicy, Policy
from distcov.policies.policy import PolicyState
from distcov.sampling.occupancy import Occupancy
from distcov.seeds import Seed
from distcov.spaces import Actions, Cells, Observations
from distcov.spaces.distributions import Gaussian

Averaging: TypeAlias = Literal["horizon", "length"]


@dataclass(frozen=True)
class Request:
    """What all the tasks of one request share."""

    policies: Mapping[int, Policy]
    steps: range
    """Episodes are played from step 0 to the end of this range, and recorded within it."""
    training: bool = False
    rewards: bool = False
    hidden_states: bool = False
    embedding: Observations | None = None
    """If set, the policies see and the episodes hold what its `embed` makes of each row."""


@dataclass(frozen=True)
class RolloutTask:
    members: Array
    """The policy of each episode, in sorted order."""
    seed: Seed


def roll_out(env: BatchEnv, request: Request, task: RolloutTask) -> tuple[Episodes, int]:
    """Play the task's episodes. Returns them, and the steps that the environment took.

    The steps include those of any `Restarts`, which the same members play.
    """
    count, first, kept = len(task.members), request.steps.start, len(request.steps)
    members, starts = np.unique(task.members, return_index=True)
    policies = [request.policies[member] for member in members]
    space, rng = policies[0].spaces.actions, task.seed.child("actions").rng()

    see = request.embedding.embed if request.embedding else np.asarray
    rows = see(env.reset(count, task.seed.child("environment").rng(), training=request.training))
    codes = space.zeros(count)
    observations = np.zeros((kept + 1, *rows.shape), rows.dtype)
    actions = np.zeros((kept, *codes.shape), codes.dtype)
    draws = None if space.count else np.zeros_like(actions)
    alive = np.zeros((request.steps.stop, count), bool)
    terminated, truncated = np.zeros_like(alive), np.zeros_like(alive)
    rewards = np.zeros((kept, count)) if request.rewards else None
    tells = request.hidden_states and env.hidden_states() is not None
    hidden_states = np.zeros((kept + 1, count), np.int64) if tells else None

    def observe(step: int) -> None:
        if step >= first:
            observations[step - first] = rows
            if hidden_states is not None:
                hidden_states[step - first] = np.asarray(env.hidden_states())

    observe(0)
    running = np.ones(count, bool)
    states: dict[tuple[Policy, int, int | None], PolicyState] = {}
    for step in range(request.steps.stop):
        if (later := restarts_of(env)) and later.beginning.any():
            rows = see(later.showing)
            for key in states:  # also those of parts that do not act at this step
                if (beginning := later.beginning[key[1] : key[2]]).any():
                    states[key] = key[0].restarted(states[key], beginning)
        for policy, block in _blocks(policies, starts, step):
            if isinstance(policy, NetworkPolicy) and policy.head == "squashed":
                gaussian = policy.distribution(rows[block], step)
                assert isinstance(gaussian, Gaussian)
                drawn = gaussian.draw(rng)  # kept, since tanh rounds large draws to ±1
                codes[block] = gaussian.squash(drawn)
            else:
                key = policy, block.start, block.stop
                drawn, state = policy.play(rows[block], step, rng, states.get(key))
                codes[block] = drawn
                if state is not None:
                    states[key] = state
            if draws is not None and step >= first:
                draws[step - first, block] = drawn
        if step >= first:
            actions[step - first] = codes
        shown, reward, terminated[step], truncated[step] = env.step(codes)
        rows = see(shown)
        if rewards is not None and step >= first:
            rewards[step - first] = np.where(running, reward, 0)
        observe(step + 1)
        alive[step] = running
        running &= ~(terminated[step] | truncated[step])
        if not running.any():
            break

    episodes = Episodes(
        observations,
        space.clipped(actions),
        alive[first:],
        terminated=np.any(terminated & alive, axis=0),
        truncated=(truncated & alive).any(axis=0) | running,
        members=task.members,
        first_step=first,
        rewards=rewards,
        hidden_states=hidden_states,
        draws=draws,
        seeds=getattr(env, "seeds", None),
        succeeded=getattr(env, "succeeded", None) if request.rewards else None,
    )
    return episodes, int(alive.sum()) + (later.steps if (later := restarts_of(env)) else 0)


def _blocks(policies: list[Policy], starts: Array, step: int) -> Iterator[tuple[Policy, slice]]:
    """Runs of neighbouring episodes in which the same part of a policy acts at `step`.

    A part with memory gets one run for each member, so that its state always fits its run.
    """
    acting, start = policies[0].at(step), 0
    for index in range(1, len(policies)):
        if (part := policies[index].at(step)) is not acting or part.has_memory:
            yield acting, slice(start, starts[index])
            acting, start = part, starts[index]
    yield acting, slice(start, None)


def visits_in(
    episodes: Episodes, cells: Cells, actions: Actions, steps: int, averaging: Averaging
) -> Occupancy:
    """The sum of the episodes' occupancies, each averaged over `steps` or its own length."""
    rows, codes = episodes.observations[:-1][episodes.alive], episodes.actions[episodes.alive]
    lengths = episodes.alive.sum(axis=0) if averaging == "length" else steps
    weights = (episodes.alive / np.maximum(lengths, 1))[episodes.alive]
    return Occupancy.of_visits(cells.keys(rows), actions.group(codes), weights, actions.groups)
