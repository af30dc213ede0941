"""How much uniform play it takes to get to know an environment."""

from distcov.envs import Environment

PILOT_STEPS = 20_000
PILOT_NUMBERS = 10**8
"""Limit on steps × observation size, which shortens the pilot for large observations."""
MIN_EPISODES, MAX_EPISODES = 4, 64


def pilot_size(environment: Environment) -> tuple[int, int]:
    """The episodes of a pilot run by default, and the most steps in each."""
    spaces = environment.spaces  # actions are copied more often
    steps = min(
        PILOT_STEPS, PILOT_NUMBERS // max(spaces.observations.size, 4 * spaces.actions.size)
    )
    horizon = min(environment.horizon, steps // MIN_EPISODES)
    return min(steps // horizon, MAX_EPISODES), horizon
