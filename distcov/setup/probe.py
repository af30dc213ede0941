"""Short plays that test what batching takes for granted.

That is: a seed repeats its episodes, instances leave each other alone, and a vector version equals
the single environment.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distcov.arrays import Array
from distcov.data import Piece
from distcov.envs import Environment, Portable
from distcov.envs.batch import Outcome
from distcov.errors import RunError
from distcov.policies import UniformPolicy
from distcov.sampling.recording import Recorder
from distcov.sampling.sampler import Usage
from distcov.seeds import Seed
from distcov.setup.layer_trace import LayerTrace, LayerTracer, keeps_statistics

PLAY_STEPS, PLAY_EPISODES = 32, 4
VECTOR_STEPS = 500
"""The vector version is compared on one episode, of at most this length."""
UNSEEDED = (
    "The same seed gave other episodes, so runs will not repeat. Call "
    "super().reset(seed=seed), draw from self.np_random, and restore all state in reset()."
)
ONE_PER_PROCESS = "So each process runs one instance."


@dataclass(frozen=True)
class ProbeResult:
    environment: Environment
    """Stepped in a way that gives true transitions, and with notices that say why."""
    usage: Usage
    pieces: tuple[Piece, ...]
    """The episodes, without those that another instance may have disturbed."""
    visits: Array
    """The rows that one play visited."""
    repeats: bool
    limit: int | None = None
    """The time limit in the agent's steps, if a wrapper repeats actions."""
    refusal: str = ""
    """Why a new run is refused, or nothing."""


def probe(environment: Environment, seed: Seed) -> ProbeResult:
    prober = _Prober(environment, seed)
    if environment.form == "array":  # it keeps no state of its own, so its start is enough
        first, second = (prober.play_alone(environment, steps=0)[0] for _ in range(2))
        repeats = _same(first, second)
        found = environment if repeats else environment.noting(UNSEEDED)
    else:
        found, first, repeats = prober.check_instances()
        if found.form == "vector":
            found = prober.check_vector(found) if repeats else found.without_vector()
    pieces, visits = tuple(prober.pieces), first.visits
    return ProbeResult(found, prober.usage, pieces, visits, repeats, prober.limit, prober.refusal)


def first_observation(environment: Environment, seed: Seed) -> Array:
    """The observation that the probes start from, as one row. It takes no step."""
    single = environment if environment.form == "array" else replace(environment, form="loop")
    return _Prober(environment, seed).play_alone(single, steps=0)[0].visits[:1]


class _Play(NamedTuple):
    outcomes: list[Outcome]
    """The result of each reset and each step."""
    layers: list[LayerTrace]
    visits: Array


class _FixedSeed(np.random.Generator):
    """Makes a loop and a vector batch draw the same seed for `reset`."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self._seed = seed

    def integers(self, *_: Any, size: Any = (), **__: Any) -> Any:
        return np.full(size, self._seed)


class _ProbedInstance:
    """One instance, whose steps are counted and recorded."""

    def __init__(self, environment: Environment) -> None:
        self.tracer = LayerTracer(environment._make)
        if environment.form == "loop":
            environment = replace(environment, _make=Portable(self.tracer))
        self._horizon, self._policy = environment.horizon, UniformPolicy(environment.spaces)
        self.env = Recorder(environment.batched(), environment.spaces)
        self.visits: list[Array] = []
        self.episodes = self.steps = 0

    def play(self, seed: Seed, steps: int, episodes: int) -> Iterator[Outcome]:
        """Uniform play, which pauses after each call of the environment."""
        no, last = np.zeros(1, bool), self.steps + steps
        for episode in range(episodes):
            rows = self.env.reset(1, _FixedSeed(seed.child(episode).integer()))
            self.visits, rng = self.visits if episode else [], seed.child(episode, "act").rng()
            self.visits.append(rows)
            yield Outcome(rows, np.zeros(1), no, no)
            for step in range(min(self._horizon, last - self.steps)):
                self.visits += [rows] if step else []
                outcome = self.env.step(self._policy.play(rows, step, rng)[0])
                self.episodes, self.steps = self.episodes + (step == 0), self.steps + 1
                yield outcome
                if outcome.terminated[0] or outcome.truncated[0]:
                    break
                rows = outcome.observations
            if self.steps == last:
                return

    def finished(self, outcomes: list[Outcome]) -> _Play:
        return _Play(outcomes, self.tracer.take(), np.concatenate(self.visits))


class _Prober:
    def __init__(self, environment: Environment, seed: Seed) -> None:
        self._environment, self._seed = environment, seed
        self._single = replace(environment, form="loop")
        self._steps = min(PLAY_STEPS, 2 * environment.horizon)
        self.usage = Usage()
        self.pieces: list[Piece] = []
        self.refusal = ""
        self.limit: int | None = None

    def play_alone(
        self,
        environment: Environment,
        steps: int,
        *,
        times: int = 1,
        episodes: int = PLAY_EPISODES,
        purpose: str = "own",
    ) -> list[_Play]:
        """One play, `times` over, on a new instance."""
        instance, seed = _ProbedInstance(environment), self._seed.child(purpose)
        with closing(instance.env):
            plays = [
                instance.finished(list(instance.play(seed, steps, episodes))) for _ in range(times)
            ]
        self._count(instance)
        self.pieces += instance.env.take()
        return plays

    def check_instances(self) -> tuple[Environment, _Play, bool]:
        """The environment as it must be run, its first play, and whether a seed repeats."""
        environment, name = self._environment, self._environment.name
        interleaved: _Play | RunError
        if environment.one_instance:
            first, again = self.play_alone(self._single, self._steps, times=2)
            if _same(first, again):
                return environment, first, True
            interleaved, pieces = again, list[Piece]()
        else:
            first, interleaved, pieces = self._play_interleaved()
            if isinstance(interleaved, _Play) and _same(first, interleaved):
                self.pieces += pieces
                return environment, first, True

        fresh, again = self.play_alone(self._single, self._steps, times=2)
        repeats = _same(first, fresh) and _same(first, again)
        cause = "" if repeats else self._cause(first, fresh, again)
        if isinstance(interleaved, RunError):
            # The second episode may fail by itself too.
            self.play_alone(self._single, self._steps, purpose="other")
            reason = str(interleaved).splitlines()[0].partition(f"the environment {name} ")[2]
            notice = (
                f"With a second instance open, {name} {reason.rstrip('.')}. {ONE_PER_PROCESS} "
                "If the whole machine can have only one, set --actors=0."
            )
            return environment.one_at_a_time().noting(notice, cause), first, repeats
        if repeats and not environment.one_instance:
            notice = (
                f"Instances of {name} share a simulator or other state: an episode changed when a "
                f"second instance was stepped beside it. {ONE_PER_PROCESS}"
            )
            return environment.one_at_a_time().noting(notice), first, True

        inside_is_same = bool(first.layers) and _first_divergence(first, interleaved) != 0
        if inside_is_same or _same(first, interleaved, rewards=False):
            self.pieces += pieces
        elif not environment.settings.task_episodes:
            environment = environment.one_at_a_time()
            cause += (
                f" Nor can a replay show whether instances share a simulator. {ONE_PER_PROCESS} "
                "If they are independent, --env.task_episodes=8 is faster."
            )
        return environment.noting(cause), first, not cause

    def _play_interleaved(self) -> tuple[_Play, _Play | RunError, list[Piece]]:
        """A play alone, then its replay in turns with a second instance, and those episodes."""
        own, other = _ProbedInstance(self._single), _ProbedInstance(self._single)
        seed, size = self._seed, (self._steps, PLAY_EPISODES)
        interleaved: _Play | RunError
        try:
            first = own.finished(list(own.play(seed.child("own"), *size)))
            self.pieces += own.env.take()
            try:
                outcomes, beside = [], other.play(seed.child("other"), *size)
                for outcome in own.play(seed.child("own"), *size):
                    outcomes.append(outcome)
                    next(beside, None)
                interleaved = own.finished(outcomes)
            except RunError as error:
                interleaved = error
        finally:
            for instance in (other, own):
                with suppress(Exception):  # closing one may have closed the simulator of both
                    instance.env.close()
                self._count(instance)
        return first, interleaved, own.env.take() + other.env.take()

    def _cause(self, first: _Play, fresh: _Play, again: _Play) -> str:
        """Why `first` differs from the `fresh` play of a new instance, or from its next one."""
        carries_over = _same(first, fresh)
        in_rewards = _same(first, fresh, rewards=False) and _same(first, again, rewards=False)
        if depth := _first_divergence(first, again if carries_over else fresh):
            name, draws = again.layers[depth].name, again.layers[depth].draws
            states = [play.layers[depth].state for play in (first, fresh, again)]
            if keeps_statistics(*states, draws=draws, instances_agree=carries_over):
                self.refusal = _refusal(name)
                return f"T{self.refusal[1:]}"
            return (
                f"The wrapper {name} draws random numbers that reset() does not seed, so runs will "
                "not repeat. Draw from self.np_random."
            )
        if in_rewards and not carries_over:
            return ""  # noise in the reward does no harm
        if carries_over:
            return (
                f"{self._environment.name} keeps state from one episode to the next, such as "
                "running statistics, so runs will not repeat. Restore all state in reset()."
            )
        return UNSEEDED

    def check_vector(self, environment: Environment) -> Environment:
        """`environment`, stepped in a loop unless its vector version plays the same episode."""
        (single,) = self.play_alone(self._single, VECTOR_STEPS, episodes=1, purpose="vector")
        instance = _ProbedInstance(environment)
        played = instance.play(self._seed.child("vector"), VECTOR_STEPS, 1)
        try:
            with closing(instance.env):
                differences = map(_difference, single.outcomes, played)
                difference = next(filter(None, differences), "")
        except RunError as error:
            difference = f"it failed {str(error).splitlines()[0]}"
        self._count(instance)
        if difference:
            return environment.without_vector(difference)
        self.pieces += instance.env.take()
        return environment

    def _count(self, instance: _ProbedInstance) -> None:
        self.usage += Usage(instance.episodes, instance.steps)
        tracer = instance.tracer
        self.limit = self.limit or tracer.limit
        if tracer.normaliser:
            self.refusal = _refusal(tracer.normaliser)


def _refusal(wrapper: str) -> str:
    return (
        f"the wrapper {wrapper} keeps running statistics or other state from one episode to the "
        "next, so the same state gives other observations or rewards, and a cover of those would "
        "mean nothing. Remove it, or freeze its statistics: distcov scales both by itself."
    )


def _first_divergence(first: _Play, second: _Play) -> int | None:
    """The depth of the innermost layer whose results differ. The bare environment has depth 0."""
    pairs = enumerate(zip(first.layers, second.layers, strict=False))
    return next((depth for depth, (a, b) in pairs if a.checksums != b.checksums), None)


def _same(first: _Play, second: _Play, *, rewards: bool = True) -> bool:
    fields = [field for field in Outcome._fields if rewards or field != "rewards"]
    return len(first.outcomes) == len(second.outcomes) and all(
        np.array_equal(getattr(one, field), getattr(other, field))
        for one, other in zip(first.outcomes, second.outcomes, strict=True)
        for field in fields
    )


def _difference(single: Outcome, vector: Outcome) -> str:
    """How two outcomes differ by more than rounding, or nothing."""
    names = ("other observations", "other rewards", "another end", "another time limit")
    for name, one, other in zip(names, single, vector, strict=True):
        if not np.allclose(one, other, rtol=1e-4, atol=1e-6):
            return f"the same seed and actions gave {name}"
    return ""
