import math
from dataclasses import replace

import numpy as np
import pytest

from tests.support.risk import THREE_PIECES, balls, divergence, label, sample
from worker.solvers.errors import Infeasible
from worker.solvers.progress import no_progress
from worker.solvers.risk import measures as m
from worker.solvers.risk.balls import Box, DivergenceBall, WassersteinBall
from worker.solvers.risk.radius.bootstrap import bootstrap_radius, resampled_rows
from worker.solvers.risk.radius.confidence import confidence_radius
from worker.solvers.risk.radius.reverse import smallest_radius
from worker.solvers.risk.radius.voronoi import voronoi_cells
from worker.solvers.risk.scenarios import Scenarios
from worker.solvers.risk.worst_case import worst_case

LINE = Scenarios.of_losses(*sample())
TOP = LINE.losses.max()
KL = DivergenceBall("kl", 0.0)


@pytest.mark.parametrize(
    "ball", [*balls(0.02), WassersteinBall(0.02), WassersteinBall(0.02, 2)], ids=repr
)
def test_reverse_stress_inverts_the_worst_case(ball):
    for measure in (m.ExpectedShortfall(0.6), m.Probability(0.5), m.Shortfall(THREE_PIECES, 1.0)):
        target = worst_case(measure, LINE, ball).value
        found = smallest_radius(measure, LINE, replace(ball, radius=0.0), target)
        assert found.radius == pytest.approx(0.02, rel=1e-7)
        assert found.worst.value >= target - 1e-13
        assert found.gap < 1e-8


def test_reverse_stress_finds_the_start_of_a_flat_stretch():
    share = LINE.probabilities[LINE.losses.argmax()]
    needed = divergence(KL, [0.2, 0.8], [share, 1 - share])
    for measure in (m.ValueAtRisk(0.8), m.ExpectedShortfall(0.8)):
        assert smallest_radius(measure, LINE, KL, TOP).radius == pytest.approx(needed, rel=1e-7)
    assert smallest_radius(m.Mean(), LINE, KL, TOP).radius == pytest.approx(-math.log(share))
    capped = WassersteinBall(0.0, support=Box(np.array([-9.0]), np.array([5.0])))
    mean = LINE.probabilities @ LINE.losses
    assert smallest_radius(m.Mean(), LINE, capped, 5.0).radius == pytest.approx(5 - mean)


@pytest.mark.parametrize(
    ("ball", "target"),
    [
        (KL, TOP + 1e-6),
        (DivergenceBall("burg", 0.0), TOP),
        (WassersteinBall(0.0, support=Box(np.array([-9.0]), np.array([5.0]))), 5.1),
    ],
)
def test_targets_out_of_reach(ball, target):
    with pytest.raises(Infeasible, match="no radius reaches"):
        smallest_radius(m.Mean(), LINE, ball, target)


@pytest.mark.parametrize("ball", balls(0.0), ids=label)
def test_the_confidence_ball_holds_the_true_law_as_often_as_promised(ball):
    truth = np.array([0.4, 0.3, 0.2, 0.1])
    samples = np.random.default_rng(0).multinomial(2000, truth, 600) / 2000
    radius = confidence_radius(ball, 4, 2000, 0.9)
    coverage = np.mean([divergence(ball, truth, each) <= radius for each in samples])
    assert 0.86 < coverage <= (1 if ball.name == "variation" else 0.94)


@pytest.mark.parametrize("columns", [1, 3])
def test_voronoi_cells_keep_the_mean_and_hold_their_nearest_points(columns):
    rng = np.random.default_rng(1)
    points, p = rng.standard_t(4, (300, columns)), rng.dirichlet(np.ones(300))
    cells = voronoi_cells(points, p, 12, rng)
    nearest = np.linalg.norm(points[:, None] - cells.centres, axis=2).argmin(axis=1)
    np.testing.assert_allclose(np.bincount(nearest, p), cells.probabilities)
    np.testing.assert_allclose(cells.probabilities @ cells.centres, p @ points, atol=1e-14)
    assert len(cells.centres) == 12


@pytest.mark.parametrize("ball", [KL, WassersteinBall(0.0, 2)], ids=["kl", "wasserstein"])
def test_the_bootstrap_radius_is_the_smallest_that_covers_enough(ball):
    scenarios, measure = Scenarios.of_losses(sample(80)[0]), m.ExpectedShortfall(0.6)

    def coverage(radius):
        draws = resampled_rows(scenarios.probabilities, 20, np.random.default_rng(4), no_progress)
        covered = [
            worst_case(measure, scenarios.take(*drawn), replace(ball, radius=radius)).value
            >= measure.value(scenarios.losses[rows], weights) - 1e-12
            for drawn, (rows, weights) in draws
        ]
        return np.mean(covered)

    found = bootstrap_radius(measure, scenarios, ball, 0.8, 20, np.random.default_rng(4))
    assert coverage(found.radius) == found.coverage == 0.8
    assert coverage(found.radius * (1 - 1e-6)) < 0.8
    radii = [found.radius * share for share in (3, 0.5, 1.01)]
    chosen = bootstrap_radius(measure, scenarios, ball, 0.8, 20, np.random.default_rng(4), radii)
    assert chosen.radius == radii[2]
    assert chosen.candidate_coverages == {radius: coverage(radius) for radius in radii}


def test_a_reweighting_cannot_cover_a_largest_loss_that_was_left_out():
    scenarios = Scenarios.of_losses(np.arange(20.0))
    with pytest.raises(Infeasible, match="no radius covers more than"):
        bootstrap_radius(m.ValueAtRisk(0.99), scenarios, KL, 0.95, 30, np.random.default_rng(0))
