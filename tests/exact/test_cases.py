"""Values in finite_mdps.json, which were found by listing every deterministic policy."""

import json
from itertools import product
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from distcov import exact

CASES = json.loads(Path(__file__).with_name("finite_mdps.json").read_text())


@pytest.mark.parametrize("case", CASES["cases"])
def test_small_cases(case):
    mdp = exact.FiniteMDP.from_arrays(case["start"], case["transitions"])
    step, epsilon, uniform = case["step"], case["epsilon"], exact.uniform_reference(mdp)
    occupancy = mdp.mixture_occupancy(case["cover_weights"], case["cover_actions"], step)
    found = {
        "occupancy": occupancy,
        "uniform_concentrability": exact.concentrability(mdp, uniform, step),
        "linf_relaxation_uniform": exact.linf_relaxation(mdp, occupancy, step, epsilon, uniform),
        "pushforward_relaxation": exact.pushforward_relaxation(mdp, occupancy, step, epsilon),
        "linf_coverability": exact.linf_coverability(mdp, step).value,
        "pushforward_coverability": exact.pushforward_coverability(mdp, step).value,
    }
    for name, value in found.items():
        np.testing.assert_allclose(value, case[name], rtol=0, atol=1e-9, err_msg=name)

    lower, upper = exact.l1_coverage(mdp, occupancy, step, epsilon)
    assert lower == pytest.approx(case["l1_coverage"], abs=1e-9)
    assert case["l1_coverage"] - 1e-9 <= upper <= 1.041 * lower


def test_a_finite_class_gives_the_exact_coverage():
    case = CASES["cases"][1]
    mdp = exact.FiniteMDP.from_arrays(case["start"], case["transitions"])
    policies = np.reshape(list(product(range(2), repeat=9)), (-1, 3, 3))
    bounds = exact.l1_coverage(mdp, case["occupancy"], case["step"], case["epsilon"], policies)
    assert bounds == pytest.approx([case["l1_coverage"]] * 2, abs=1e-9)


@pytest.mark.parametrize("case", CASES["gymnasium"], ids=lambda case: case["env"])
def test_gymnasium_tables(case):
    mdp = exact.FiniteMDP.from_gymnasium(gym.make(case["env"]))
    coverability = exact.linf_coverability(mdp, case["step"]).value
    assert coverability == pytest.approx(case["linf_coverability"], abs=1e-9)
