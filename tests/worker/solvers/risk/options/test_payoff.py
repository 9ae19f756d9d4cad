import math

import numpy as np
import pytest

from worker.solvers.risk.options.payoff import Payoff

PRICES = np.linspace(-30, 30, 601)


def random_book(rng):
    count = rng.integers(0, 12)
    strikes = rng.integers(-10, 10, count).astype(float)
    return (
        float(rng.integers(-1, 2)),
        strikes,
        rng.integers(-3, 4, count) / 2,
        rng.random(count) < 0.5,
    )


def loss_by_definition(book, prices):
    shares, strikes, quantities, is_call = book
    gains = np.maximum((prices[..., None] - strikes) * np.where(is_call, 1, -1), 0)
    return -(shares * prices + gains @ quantities)


@pytest.mark.parametrize("seed", range(10))
def test_the_transform_is_the_best_of_every_stationary_point_and_strike(seed):
    rng = np.random.default_rng(seed)
    for step in [1e-9, 0.01, 0.5, 2, 30, 1e5]:
        book = random_book(rng)
        payoff = Payoff.of_positions(*book)
        stationary = PRICES[:, None] + step * payoff.slopes
        targets = np.hstack([stationary, np.tile(book[1], (len(PRICES), 1))])
        values = loss_by_definition(book, targets) - (targets - PRICES[:, None]) ** 2 / (2 * step)
        assert payoff(PRICES) == pytest.approx(loss_by_definition(book, PRICES), abs=1e-12)
        assert payoff.transform(step)(PRICES) == pytest.approx(values.max(axis=1), 1e-12, 1e-9)


@pytest.mark.parametrize("step", [0.01, 100])
def test_a_distant_strike_does_not_blur_the_takeover_at_a_near_one(step):
    rng = np.random.default_rng(0)
    for _ in range(30):
        strikes, quantities = np.array([-1e9, rng.normal()]), rng.uniform(0.1, 1, 2)
        payoff = Payoff.of_positions(1.0, strikes, quantities, np.array([True, False]))
        gradients = payoff.transform(step).respond(strikes[1:])[1]
        assert gradients == pytest.approx(payoff.slopes[1:2])


def test_the_transform_of_a_written_call_lowers_its_strike():
    call = Payoff.of_positions(0.0, np.array([5.0]), np.array([-1.0]), np.array([True]))
    assert call.transform(3.0)(PRICES) == pytest.approx(np.maximum(PRICES - 3.5, 0))


@pytest.mark.parametrize("seed", range(5))
def test_a_maximum_of_lines_with_repeated_slopes(seed):
    slopes, intercepts = np.random.default_rng(seed).integers(-4, 5, (2, 12)).astype(float)
    expected = (np.outer(PRICES, slopes) + intercepts).max(axis=1)
    assert Payoff.of_maximum(slopes, intercepts)(PRICES) == pytest.approx(expected)


def test_quantities_that_cancel_leave_a_bounded_loss():
    strikes, is_call = np.array([1.0, 2.0, 4.0]), np.ones(3, dtype=bool)
    spread = Payoff.of_positions(0.0, strikes, np.array([-0.1, -0.2, 0.3]), is_call)
    assert spread.supremum == pytest.approx(0.7)
    assert Payoff.of_positions(1.0, strikes, np.ones(3), is_call).supremum == math.inf
