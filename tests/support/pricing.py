"""Independent solves and simulated markets for the pricing tests."""

import itertools

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm


def random_chain(rng, dates, start=3, *, lattice=True):
    """The marginals (points, probabilities) of a random martingale around 100."""
    points = 100.0 + rng.choice(np.arange(-10, 11), start, replace=False)
    masses = rng.dirichlet(np.ones(start))
    chain = [(points, masses)]
    for _ in range(dates - 1):
        size = (2, len(points))
        down, up = rng.integers(1, 12, size) if lattice else rng.uniform(0.1, 12, size)
        moving = masses * rng.choice([0, 0.5, 1, 1], len(points))
        weights = np.concatenate([masses - moving, moving * up, moving * down])
        weights[len(points) :] /= np.tile(up + down, 2)
        reached = np.concatenate([points, points - down, points + up])
        points, position = np.unique(reached[weights > 0], return_inverse=True)
        masses = np.bincount(position, weights[weights > 0])
        chain.append((points, masses))
    return chain


def as_request(chain, scale=1.0):
    return [{"family": "discrete", "points": x * scale, "probabilities": p} for x, p in chain]


def lognormal(sigma, mean=100.0):
    return {"family": "lognormal", "mu": np.log(mean) - sigma**2 / 2, "sigma": sigma}


def path_bounds(chain, payoff):
    """The bounds from one LP over whole paths, which assumes no Markov property."""
    paths = np.array(list(itertools.product(*(range(len(x)) for x, _ in chain))))
    prices = np.column_stack([x[paths[:, date]] for date, (x, _) in enumerate(chain)])
    rows = [paths[:, t] == i for t, (x, _) in enumerate(chain) for i in range(len(x))]
    totals = list(np.concatenate([p for _, p in chain]))
    for date in range(1, len(chain)):
        for history in np.unique(paths[:, :date], axis=0):
            move = prices[:, date] - prices[:, date - 1]
            rows.append((paths[:, :date] == history).all(axis=1) * move)
            totals.append(0.0)
    paid = payoff(prices[:, :-1], prices[:, 1:]).sum(axis=1)
    matrix = np.array(rows, dtype=float)
    return tuple(sign * linprog(sign * paid, A_eq=matrix, b_eq=totals).fun for sign in (1, -1))


def black(forward, strike, width):
    """Undiscounted call and put."""
    high = np.log(forward / strike) / width + width / 2
    call = forward * norm.cdf(high) - strike * norm.cdf(high - width)
    return call, strike * norm.cdf(width - high) - forward * norm.cdf(-high)


def black_quotes(
    years=(0.5, 1.0), strikes=range(50, 185, 5), half_spread=0.02, volatility=0.2, scale=1.0
):
    """Black-Scholes quotes at a spot of 100, 3% interest and a 1% dividend."""
    rows = []
    for time, strike in itertools.product(years, strikes):
        prices = black(100 * np.exp(0.02 * time), strike, volatility * time**0.5)
        row = {"expiry": time, "strike": strike * scale}
        for side, value in zip(("call", "put"), prices, strict=True):
            price = max(float(value * np.exp(-0.03 * time)), 0.0)
            if half_spread is None:
                row[side] = price * scale
            else:
                row[f"{side}_bid"] = max(price - half_spread, 0.0) * scale
                row[f"{side}_ask"] = (price + half_spread) * scale
        rows.append(row)
    return {"spot": 100 * scale, "rows": rows}
