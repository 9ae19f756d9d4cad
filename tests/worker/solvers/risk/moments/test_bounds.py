import math

import numpy as np
import pytest
from scipy import stats

from tests.support.moment_lp import largest_mean
from worker.solvers.laws import Discrete
from worker.solvers.risk.measures import (
    ExpectedShortfall,
    Mean,
    Probability,
    StopLoss,
    ValueAtRisk,
)
from worker.solvers.risk.moments import bounds
from worker.solvers.risk.moments.extremal import es_threshold
from worker.solvers.risk.moments.worst_case import worst_case

SETS = ["any", "symmetric", "symmetric_unimodal"]
FAMILIES = [*SETS, "gaussian"]
# Both sides of every branch point: 0, 1/2, 1/sqrt(3), 1 and 2/sqrt(3).
SCORES = [-3, -1.05, -0.6, -0.55, -0.45, -0.02, 0, 0.02, 0.45, 0.55, 0.6, 0.95, 1.1, 1.2, 4]
# Likewise for 1/3, 1/2, 2/3 and 5/6.
LEVELS = [0.02, 0.31, 0.35, 0.48, 0.5, 0.52, 0.65, 0.68, 0.82, 0.85, 0.99]


@pytest.mark.parametrize("family", SETS)
def test_tail_bounds_match_a_linear_program(family):
    for z in SCORES:
        for kind, bound in [
            ("probability", bounds.tail_probability),
            ("stop_loss", bounds.stop_loss),
        ]:
            assert bound(family, z) == pytest.approx(largest_mean(family, kind, z), abs=3e-5)


@pytest.mark.parametrize("family", SETS)
def test_var_is_where_the_largest_probability_falls_to_the_tail(family):
    for level in LEVELS:
        var = bounds.var_coefficient(family, level)
        assert largest_mean(family, "probability", var + 1e-6) <= 1 - level + 1e-8
        assert largest_mean(family, "probability", var - 2e-3) > 1 - level


@pytest.mark.parametrize("family", SETS)
def test_es_is_bounded_by_the_linear_program_at_its_threshold(family):
    # The extremal laws below attain the same value, so it is the supremum.
    for level in LEVELS:
        threshold = es_threshold(family, level)
        bound = threshold + largest_mean(family, "stop_loss", threshold) / (1 - level)
        assert bounds.es_coefficient(family, level) == pytest.approx(bound, rel=1e-4, abs=1e-5)


def test_gaussian_values_match_integration():
    for z in SCORES:
        assert bounds.stop_loss("gaussian", z) == pytest.approx(
            stats.norm.expect(lambda x, z=z: x - z, lb=z)
        )
    tail_mean = stats.norm.expect(lb=stats.norm.ppf(0.975), conditional=True)
    assert bounds.es_coefficient("gaussian", 0.975) == pytest.approx(tail_mean)


def measured(measure, law):
    match measure:
        case ValueAtRisk():
            return law.quantile(measure.level)
        case ExpectedShortfall():
            return law.upper_integral(1 - measure.level) / (1 - measure.level)
        case Probability():
            return law.survival(measure.threshold)
        case StopLoss():
            return law.call(measure.threshold)
    return law.mean


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_extremal_distribution_is_feasible_and_attains_the_bound(family, unit):
    mean, std = 0.25 * unit, 2 * unit
    measures = [Mean()]
    measures += [kind(level) for kind in (ValueAtRisk, ExpectedShortfall) for level in LEVELS]
    measures += [kind(mean + std * z) for kind in (Probability, StopLoss) for z in SCORES]
    for measure in measures:
        bound = worst_case(measure, family, mean, std)
        points, probabilities = bound.distribution()
        scores = (points - mean) / std
        moments = [probabilities @ scores**power for power in range(3)]
        assert moments == pytest.approx([1, 0, 1], abs=1e-9)
        if family != "any":
            assert scores == pytest.approx(-scores[::-1])
            assert probabilities == pytest.approx(probabilities[::-1])
        size = 1 if isinstance(measure, Probability) else std
        attained = measured(measure, Discrete(points, probabilities))
        assert attained == pytest.approx(bound.value, rel=2e-6, abs=2e-6 * size), measure


def test_smaller_families_have_smaller_bounds_that_rise_with_the_level():
    levels = np.linspace(0.001, 0.999, 500)
    for coefficient in (bounds.var_coefficient, bounds.es_coefficient):
        table = np.array([[coefficient(family, level) for level in levels] for family in FAMILIES])
        assert (np.diff(table, axis=0) <= 1e-12).all()
        assert (np.diff(table, axis=1) >= 0).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("std", [0.0, 1e-300])
def test_a_sure_loss_has_its_own_risk(family, std):
    assert worst_case(ValueAtRisk(0.99), family, 3, std).value == 3
    assert worst_case(Probability(-1e100), family, 3, std).value == 1
    assert worst_case(Probability(4), family, 3, std).value == 0
    bound = worst_case(StopLoss(-1e100), family, 3, std)
    assert bound.value == 1e100
    assert math.isclose(bound.distribution()[1].sum(), 1)
