"""What the data shows of a reward before learning, and how the policy compares after it."""

import math
from dataclasses import dataclass

import numpy as np

from distcov.data.parts import Parts
from distcov.models.reward_scale import RewardScale
from distcov.sampling.datasets import MIN_EPISODES, Evaluation

MARGIN = 0.01
"""A transition is rewarded if it pays more than usual + `MARGIN` × (highest − usual)."""
FEW, SMALL_SHARE = 50, 0.01
"""A reward that shows on fewer transitions than both gets a warning."""
CLEARLY = 2
"""In standard errors."""
MORE_DATA = "Explore with more --steps, or give a reward that also pays for progress."


@dataclass(frozen=True)
class RewardInData:
    transitions: int
    usual: float
    """The median reward, or the lowest if none is above that. Penalties are left out."""
    rewarded: int
    """The transitions that pay more. Of a constant gain, all; of a constant cost, the endings."""
    lowest: float
    highest: float
    endings: int
    is_flat: bool
    """See `RewardScale`."""
    best_return: float | None
    """The best return of a whole episode, if there is one."""

    @classmethod
    def of(cls, parts: Parts) -> "RewardInData":
        scale = RewardScale.of(parts())
        rewards = np.concatenate([part.rewards for part in parts()], dtype=np.float64)
        ordinary, highest = rewards[~scale.is_penalty(rewards)], rewards.max()
        usual = np.quantile(ordinary, 0.5, method="lower")
        usual = usual if usual < highest else ordinary.min()
        rewarded = int(np.count_nonzero(rewards > usual + MARGIN * (highest - usual)))
        endings = sum(int(part.terminated.sum()) for part in parts())
        if rewards.min() == highest and highest and endings:
            rewarded = len(rewards) if highest > 0 else endings
        figures = float(usual), rewarded, float(rewards.min()), float(highest)
        return cls(len(rewards), *figures, endings, scale.is_flat, _best_return(parts))

    @property
    def has_nothing_to_learn(self) -> bool:
        """A constant reward other than 0 is a task if episodes end: to last, or to hurry."""
        return self.lowest == self.highest and not (self.highest and self.endings)

    @property
    def figures(self) -> dict[str, float]:
        best = {} if self.best_return is None else {"best_data_return": self.best_return}
        return {"rewarded_share": self.rewarded / self.transitions, **best}

    @property
    def sentence(self) -> str:
        if self.lowest == self.highest:
            text = f"All {self.transitions:,} transitions pay {self.usual:.6g}, and "
            if self.has_nothing_to_learn:
                return f"{text}{self.endings:,} of them end an episode."
            task = "put that off" if self.usual > 0 else "do that soon"
            return f"{text}{self.endings:,} of them end an episode. The task is to {task}."
        return (
            f"{self.rewarded:,} of {self.transitions:,} transitions "
            f"({100 * self.rewarded / self.transitions:.3g}%) are rewarded: they pay more than "
            f"{self.usual:.6g}. Rewards range from {self.lowest:.6g} to {self.highest:.6g}."
        )

    @property
    def warning(self) -> str:
        if self.has_nothing_to_learn:
            return (
                "The reward is the same on every transition of the data, so there is nothing to "
                f"learn. Check the reward function. {MORE_DATA}"
            )
        if self.is_flat:
            return (
                "Some action always pays the highest reward in the data, so the policy can only "
                f"learn to avoid the others. Check the reward function. {MORE_DATA}"
            )
        telling = min(self.rewarded, self.transitions - self.rewarded)
        if self.usual:  # then ending an episode gains or loses something too
            telling = max(telling, self.endings)
        if telling >= min(FEW, SMALL_SHARE * self.transitions):
            return ""
        return (
            f"The reward shows on only {telling:,} of {self.transitions:,} transitions, which may "
            f"be too few to learn from. {MORE_DATA}"
        )


def _best_return(parts: Parts) -> float | None:
    """An episode that a budget cut short is not whole, nor is one from a wider start."""
    found = []
    for part in parts():
        firsts = np.flatnonzero(part.begins)
        last, whole = part[np.append(firsts[1:], len(part)) - 1], part.steps[firsts] == 0
        whole &= last.terminated | last.truncated
        if last.wider_starts is not None:
            whole &= ~last.wider_starts
        sums = np.add.reduceat(part.rewards, firsts, dtype=np.float64)
        found.append(np.array([sums, last.steps, last.terminated])[:, whole])
    sums, steps, terminated = np.hstack(found)
    return float(sums[(terminated > 0) | (steps == steps.max())].max()) if len(sums) else None


def versus_uniform(played: Evaluation, baseline: Evaluation) -> str:
    """A warning, if enough episodes fail to show that the policy is above uniform play."""
    if min(len(played.returns), len(baseline.returns)) < MIN_EPISODES:
        return ""
    policy, uniform = played.figures, baseline.figures
    error = math.hypot(policy["return_standard_error"], uniform["return_standard_error"])
    rounding = 1e-9 * abs(uniform["mean_return"])
    if policy["mean_return"] - uniform["mean_return"] > CLEARLY * error + rounding:
        return ""
    return (
        "The policy is no better than uniform play, within the error of these episodes. If the "
        "data's best episode is no better either, explore with more --steps. Otherwise try another "
        "--method, or more --updates."
    )
