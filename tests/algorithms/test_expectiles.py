import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import expectile

from distcov.algorithms.codex_landmarks.planner import row_expectiles


@pytest.mark.parametrize("level", [1 / 2, 1 / 3, 1 / 11])
def test_rows_get_scipys_expectiles(level):
    chances = np.array([[0.5, 0, 0.5], [0, 1, 0], [0.2, 0.3, 0.5]])
    values = np.array([-1.0, 2.0, 7.0])
    expected = [expectile(values, level, weights=row) for row in chances]
    np.testing.assert_allclose(row_expectiles(csr_array(chances), values, level), expected)
