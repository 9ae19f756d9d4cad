import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.portfolios import simulated_returns
from worker.solvers.portfolio.constraints import Constraints, feasible_region
from worker.solvers.portfolio.optimizer import Optimizer
from worker.solvers.portfolio.scenarios import ScenarioRisk
from worker.solvers.risk.balls import Box, DivergenceBall, WassersteinBall
from worker.solvers.risk.measures import ExpectedShortfall, Expectile, StopLoss

ROOMY = Box(np.full(3, -1.0), np.full(3, math.inf))
MEASURES = [ExpectedShortfall(0.7), Expectile(0.8), StopLoss(0.0)]
LINEAR_BALLS = [
    WassersteinBall(0.004),
    WassersteinBall(0.002, norm=math.inf),
    WassersteinBall(0.004, support=ROOMY),
]


def model_of(seed, measure, ball):
    return ScenarioRisk(simulated_returns(30, 3, seed), np.full(30, 1 / 30), measure, ball)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.sampled_from(MEASURES),
    st.sampled_from(
        [*LINEAR_BALLS, WassersteinBall(0.01, 2, 2.0), DivergenceBall("hellinger", 0.1)]
    ),
)
def test_the_certifying_cut_lies_below_every_portfolio(seed, measure, ball):
    model = model_of(seed, measure, ball)
    best = Optimizer(model, Constraints(np.full(3, -0.5), np.full(3, 0.9))).solve()
    assert best.cut.at(best.weights) == pytest.approx(best.worst_case, abs=1e-8)
    for weights in best.weights + np.random.default_rng(seed).normal(0, 0.1, (5, 3)):
        assert best.cut.at(weights) <= model.worst(weights) + 1e-13


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("ball", LINEAR_BALLS)
def test_piecewise_linear_problems_need_only_the_simplex(measure, ball):
    optimizer = Optimizer(model_of(0, measure, ball), Constraints(np.zeros(3), np.ones(3)))
    optimizer.solve()
    assert optimizer.method.startswith("simplex")


@given(st.integers(0, 1000))
def test_filling_the_cheapest_assets_first_solves_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    limits, slope = Constraints(rng.uniform(-1, 0.1, 5), rng.uniform(0.2, 1, 5)), rng.normal(size=5)
    region = feasible_region(limits, slope)
    bound, x = region.least(slope)
    assert bound == pytest.approx(slope @ region.weights(x))
    assert bound == pytest.approx(region.with_row(slope, -100, 100).least(slope)[0])
