"""The interval for the true least risk, from the constants that the caller gives."""

from schemas.areas.portfolio.optimize import OptimumIntervalConstants
from schemas.calibration import RadiusCalibration
from schemas.results import Interval
from worker.solvers.arrays import Floats
from worker.solvers.portfolio.interval import concentration_radius, divergence_reach, sensitivity
from worker.solvers.portfolio.scenarios import ScenarioRisk
from worker.solvers.risk.balls import WassersteinBall
from worker.solvers.risk.radius.voronoi import distinct_rows


def concentration_calibration(
    constants: OptimumIntervalConstants, level: float, returns: Floats
) -> tuple[float, RadiusCalibration]:
    """The Wasserstein radius that holds the true distribution with probability `level`."""
    given = constants.concentration
    assert given is not None
    rows, assets = returns.shape
    radius = concentration_radius(rows, assets, level, given.c1, given.c2, given.tail_exponent)
    return radius, RadiusCalibration(rule="confidence", level=level, sample_size=rows)


def optimum_interval(
    constants: OptimumIntervalConstants,
    model: ScenarioRisk,
    calibration: RadiusCalibration | None,
    least: float,
) -> Interval:
    radius = model.ball.radius
    if isinstance(model.ball, WassersteinBall):
        reach = radius + concentration_calibration(constants, constants.level, model.returns)[0]
    else:
        assert constants.support_diameter is not None
        reach = divergence_reach(
            radius,
            cells=len(distinct_rows(model.returns)[0]),
            rows=(calibration and calibration.sample_size) or len(model.returns),
            level=constants.level,
            diameter=constants.support_diameter,
            covering_radius=constants.covering_radius,
        )
    factor = sensitivity(constants.diameter, constants.lipschitz, constants.slater_margin)
    half_width = factor * reach if reach else 0.0
    return Interval(lower=least - half_width, upper=least + half_width)
