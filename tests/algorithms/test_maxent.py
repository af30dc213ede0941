import numpy as np
import pytest

from distcov.algorithms.loop import Progress
from distcov.config.layers import load_config
from distcov.data import Transitions
from distcov.policies import UniformPolicy
from distcov.sampling.occupancy import Occupancy
from distcov.setup.resolve import set_up


@pytest.mark.parametrize(("smoothing", "sigma"), [(None, 132**-0.5), (1e-4, 1e-4)])
def test_it_pays_for_the_cell_arrived_in_by_its_mean_occupancy(smoothing, sigma):
    algorithm = {"name": "maxent", "smoothing": smoothing}
    setup = set_up(load_config("paper-mountaincar", {"algorithm": algorithm}))
    problem = setup.problem
    rows = np.array([[-1.0, 0.0], [-0.5, 0.0], [0.3, 0.0]], np.float32)
    visits = Occupancy(problem.cells.keys(rows[:2]), np.array([[0.5, 0, 0], [0.5, 0.5, 0.5]]))
    so_far = Progress(visits, (UniformPolicy(problem.spaces),) * 2)

    reward = setup.config.algorithm.reward(so_far, problem)

    paid = reward(Transitions(rows[::-1], np.arange(3), rows, np.zeros(3, int)))
    np.testing.assert_allclose(paid, sigma / (np.array([0.25, 0.75, 0]) + sigma))
