import numpy as np
import pytest

from worker.solvers.portfolio.mean_risk import mean_risk, worst_with_mean
from worker.solvers.risk.balls import DivergenceBall, WassersteinBall
from worker.solvers.risk.measures import Expectile, ExponentialLoss, PowerLoss, Shortfall
from worker.solvers.risk.scenarios import Scenarios

LOSSES, P = np.array([-1.0, 0.3, 2.0]), np.array([0.5, 0.4, 0.1])
ANGLES = np.linspace(0, 2 * np.pi, 1500)


@pytest.mark.parametrize(
    "measure", [Expectile(0.9), Shortfall(ExponentialLoss(2), 1), Shortfall(PowerLoss(2), 0.05)]
)
def test_a_root_measure_plus_the_mean_matches_a_walk_around_the_ball(measure):
    """On three scenarios, the edge of a modified chi-squared ball is an ellipse."""
    axes = np.linalg.svd(np.sqrt(P)[None])[2][1:] * np.sqrt(0.08 * P)
    laws = P + np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]) @ axes
    expected = max(mean_risk(measure, 0.7, LOSSES, q) for q in laws)
    ball = DivergenceBall("modified_chi2", 0.08)
    bound, blend = worst_with_mean(measure, 0.7, Scenarios.of_losses(LOSSES, P), ball)
    assert expected <= bound <= expected + 2e-6
    assert mean_risk(measure, 0.7, *blend.atoms()) == pytest.approx(bound, abs=1e-7)


def test_an_expectile_plus_the_mean_under_quadratic_transport():
    """The worst law moves some top share by one amount and the rest by another."""
    measure, ball = Expectile(0.9), WassersteinBall(0.2, order=2)
    bound, blend = worst_with_mean(measure, 0.7, Scenarios.of_losses(LOSSES, P), ball)
    moves = [np.array([np.cos(a) / 0.9**0.5] * 2 + [np.sin(a) / 0.1**0.5]) for a in ANGLES / 4]
    expected = max(mean_risk(measure, 0.7, LOSSES + 0.2 * move, P) for move in moves)
    assert bound == pytest.approx(expected, abs=1e-6)
    assert mean_risk(measure, 0.7, *blend.atoms()) == pytest.approx(bound, abs=1e-7)
