import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import expectile

from distcov.planners.landmarks import expectiles


@pytest.mark.parametrize("hope", [1, 0.5, 0.1])
def test_rows_get_scipys_expectiles(hope):
    chances = np.array([[0.5, 0, 0.5], [0, 1, 0], [0.2, 0.3, 0.5]])
    values = np.array([-1.0, 2.0, 7.0])
    expected = [expectile(values, hope / (1 + hope), weights=row) for row in chances]
    np.testing.assert_allclose(expectiles(csr_array(chances), values, hope), expected)
