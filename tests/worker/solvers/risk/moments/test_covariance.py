import numpy as np
import pytest

from worker.solvers.risk.moments.covariance import estimate_moments


@pytest.mark.parametrize("is_weighted", [False, True])
def test_moments_of_several_blocks_of_rows_are_numpys(is_weighted):
    rng = np.random.default_rng(0)
    rows = 1e6 + rng.normal(size=(30_001, 20)) @ rng.normal(size=(20, 20))
    rows[:, 3] = 0.1
    weights = rng.dirichlet(np.ones(len(rows))) if is_weighted else None
    moments = estimate_moments(rows, weights)
    expected = np.cov(rows.T, aweights=weights, bias=is_weighted)
    assert moments.mean == pytest.approx(np.average(rows, axis=0, weights=weights), rel=1e-12)
    assert moments.covariance == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert not moments.covariance[3].any()
