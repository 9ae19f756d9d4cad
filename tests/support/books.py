"""Option books: random ones, their loss by definition, and the worst case by brute force."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def ball(radius):
    return {"type": "wasserstein", "radius": radius, "order": 2, "norm": 2}


def measure(level):
    return {"type": "es", "level": level} if level else {"type": "mean"}


def position(kind, strike, quantity, underlying="x1"):
    return {"underlying": underlying, "type": kind, "strike": strike, "quantity": quantity}


def random_positions(rng, underlyings, options):
    names = [f"x{index + 1}" for index in range(underlyings)]
    shares = [position("share", None, rng.choice([0.0, rng.normal()]), name) for name in names]
    return shares + [
        position(
            str(rng.choice(["call", "put"])),
            float(rng.integers(85, 116)),
            float(rng.choice([-2, -1, -0.5, 0.5, 1, 2])),
            names[index % underlyings],
        )
        for index in range(options)
    ]


def book_loss(positions, prices):
    """Of each row of prices."""
    value = 0.0
    for held in positions:
        price = prices[:, int(held["underlying"][1:]) - 1]
        if held["type"] != "share":
            price = np.maximum((price - held["strike"]) * (1 if held["type"] == "call" else -1), 0)
        value = value + held["quantity"] * price
    return -value


def transport_optimum(scenarios, probabilities, targets, losses, level, radius):
    """The largest ES when the tail's mass may move only to the targets: a lower bound."""
    count, tail = len(scenarios), 1 - level
    costs = ((scenarios[:, None] - targets[None]) ** 2).sum(axis=2).ravel()
    leaving = sparse.kron(sparse.eye_array(count), np.ones((1, len(targets))))
    found = linprog(
        -np.tile(losses, count),
        A_ub=sparse.vstack([leaving, costs[None]]),
        b_ub=np.append(probabilities, radius**2) / tail,
        A_eq=np.ones((1, len(costs))),
        b_eq=[1],
    )
    return -found.fun
