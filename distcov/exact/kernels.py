"""The inner loops of dynamic programming. Numba is slow to load, so import this where it is used.

A cover takes tens of thousands of plans on tables so small that NumPy's overhead would dominate.
"""

import numpy as np

from distcov.arrays import Array
from distcov.compiling import compiled
from distcov.exact.table import Moves

LANES = 64


@compiled
def backward(moves: Moves, rewards: Array, chosen: Array) -> Array:
    """Fill `chosen` (steps, states) with the best actions, and return the values at step 0.

    `rewards` is (k, states, actions), for the last k steps. Ties go to the lowest action.
    """
    steps, states = chosen.shape
    paid, _, actions = rewards.shape
    values, later = np.zeros(states), np.zeros(states)
    for step in range(steps - 1, -1, -1):
        offsets = moves.offsets[moves.layers[min(step, len(moves.layers) - 1)]]
        values, later = later, values
        for state in range(states):
            best, choice = -np.inf, 0
            for action in range(actions):
                value = rewards[step - steps + paid, state, action] if step >= steps - paid else 0.0
                pair = state * actions + action
                for move in range(offsets[pair], offsets[pair + 1]):
                    value += moves.probabilities[move] * later[moves.targets[move]]
                if value > best:
                    best, choice = value, action
            values[state], chosen[step, state] = best, choice
    return values


@compiled
def backward_many(moves: Moves, step: int, later: Array) -> Array:
    """One step of backward induction for many problems at once. Values are (states, problems)."""
    states, problems = later.shape
    offsets = moves.offsets[moves.layers[min(step, len(moves.layers) - 1)]]
    actions = (len(offsets) - 1) // states
    values, value = np.full((states, problems), -np.inf), np.empty(problems)
    for state in range(states):
        for pair in range(state * actions, (state + 1) * actions):
            value[:] = 0
            for move in range(offsets[pair], offsets[pair + 1]):
                probability, target = moves.probabilities[move], moves.targets[move]
                for problem in range(problems):
                    value[problem] += probability * later[target, problem]
            for problem in range(problems):
                values[state, problem] = max(values[state, problem], value[problem])
    return values


@compiled
def forward(moves: Moves, start: Array, chosen: Array) -> Array:
    """(steps + 1, states): the state distribution at each step under the actions `chosen`."""
    steps, states = chosen.shape
    actions = (moves.offsets.shape[1] - 1) // states
    mass = np.zeros((steps + 1, states))
    for state in range(states):
        mass[0, state] = start[state]
    for step in range(steps):
        offsets = moves.offsets[moves.layers[min(step, len(moves.layers) - 1)]]
        for state in range(states):
            here = mass[step, state]
            if here > 0:
                pair = state * actions + np.intp(chosen[step, state])
                for move in range(offsets[pair], offsets[pair + 1]):
                    mass[step + 1, moves.targets[move]] += here * moves.probabilities[move]
    return mass


@compiled
def best_arrivals(moves: Moves, start: Array, rewards: Array, step: int) -> Array:
    """(problems, states): the state distribution at `step` of each problem's optimal policy.

    A problem is a row of `rewards`, paid at `step` alone. They are solved `LANES` at a time, in
    vector instructions.
    """
    problems, states = rewards.shape
    actions = (moves.offsets.shape[1] - 1) // states
    arrivals = np.zeros((problems, states))
    width = min(LANES, problems)
    chosen = np.zeros((step, states, width), np.int32)
    values, later, value = np.zeros((states, width)), np.zeros((states, width)), np.zeros(width)
    for first in range(0, problems, LANES):
        lanes = min(LANES, problems - first)
        for lane in range(lanes):
            for state in range(states):
                values[state, lane] = rewards[first + lane, state]
        for now in range(step - 1, -1, -1):
            offsets = moves.offsets[moves.layers[min(now, len(moves.layers) - 1)]]
            values, later = later, values
            for state in range(states):
                for lane in range(lanes):
                    values[state, lane] = -np.inf
                for action in range(actions):
                    pair = state * actions + action
                    for lane in range(lanes):
                        value[lane] = 0
                    for move in range(offsets[pair], offsets[pair + 1]):
                        probability, target = moves.probabilities[move], moves.targets[move]
                        for lane in range(lanes):
                            value[lane] += probability * later[target, lane]
                    for lane in range(lanes):
                        better = value[lane] > values[state, lane]
                        values[state, lane] = value[lane] if better else values[state, lane]
                        chosen[now, state, lane] = action if better else chosen[now, state, lane]
        for lane in range(lanes):
            mass = forward(moves, start, chosen[:, :, lane])
            for state in range(states):
                arrivals[first + lane, state] = mass[step, state]
    return arrivals
