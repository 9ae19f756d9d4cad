import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.risk import FLAT_START, THREE_PIECES, risk, sample
from worker.solvers.risk import measures as m

MEASURES = [
    m.Mean(),
    m.Probability(0.0),
    m.StopLoss(0.5),
    m.ValueAtRisk(0.8),
    m.ValueAtRisk(0.25),
    m.ExpectedShortfall(0.8),
    m.ExpectedShortfall(0.25),
    m.Expectile(0.95),
    m.Expectile(0.1),
    m.Shortfall(m.ExponentialLoss(2.0), 0.5),
    m.Shortfall(m.PowerLoss(1.0), 0.2),
    m.Shortfall(m.PowerLoss(2.5), 0.2),
    m.Shortfall(THREE_PIECES, 1.0),
    m.Shortfall(FLAT_START, 0.1),
]


@given(st.lists(st.tuples(st.integers(-6, 6), st.integers(0, 4)), max_size=12))
def test_values_match_the_definitions_with_ties_and_impossible_scenarios(pairs):
    x, counts = np.array([*pairs, (1, 1)], dtype=float).T
    p = counts / counts.sum()
    for measure in MEASURES:
        assert measure.value(x, p) == pytest.approx(risk(measure, x, p), abs=1e-10), measure


@pytest.mark.parametrize("measure", MEASURES, ids=repr)
def test_sensitivities_are_derivatives(measure):
    x, p = sample()
    change = np.random.default_rng(1).normal(size=len(x))
    slope = (measure.value(x + 1e-6 * change, p) - measure.value(x - 1e-6 * change, p)) / 2e-6
    assert measure.sensitivities(x, p) @ change == pytest.approx(slope, abs=1e-7)


def test_var_on_a_step_is_not_moved_by_rounding():
    x, p = np.arange(1.0, 101), np.full(100, 0.01)
    assert [m.ValueAtRisk(k / 100).value(x, p) for k in range(1, 100)] == list(range(1, 100))
    assert m.ValueAtRisk(1e-300).value(x, p) == 1
    assert m.ValueAtRisk(1 - 1e-16).value(x, p) == 100


@pytest.mark.parametrize("layout", ["shuffled", "periodic", "light_tail"])
def test_the_tail_of_many_scenarios_matches_a_full_sort(layout):
    rng = np.random.default_rng(2)
    x, p = rng.normal(size=40_960), np.ones(40_960)
    if layout == "periodic":
        x[::10] += 5
    if layout == "light_tail":
        p = np.exp(-3 * x)
    p /= p.sum()
    order = x.argsort()
    edge = x[order][p[order].cumsum().searchsorted(0.97)]
    assert m.ValueAtRisk(0.97).value(x, p) == edge
    expected = edge + p @ np.maximum(x - edge, 0) / 0.03
    assert m.ExpectedShortfall(0.97).value(x, p) == pytest.approx(expected, rel=1e-10)


def test_steep_losses_do_not_overflow():
    x, p = np.array([0.0, 1e6, 1e50]), np.array([0.5, 0.5, 0.0])
    entropic = m.Shortfall(m.ExponentialLoss(1.0), 1.0)
    assert entropic.value(x, p) == pytest.approx(1e6 - np.log(2), abs=1e-9)
    assert m.Shortfall(m.PowerLoss(100.0), 0.5).value(x, p) == pytest.approx(1e6 - 1, abs=1e-9)
