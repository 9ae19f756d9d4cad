"""A simulated option market, for examples and benchmarks."""

import math
from statistics import NormalDist
from typing import Any

SPOT, RATE, VOLATILITY = 100.0, 0.02, 0.2


def black_scholes(strike: float, years: float) -> dict[str, float]:
    """The prices of the `call` and the `put`."""
    width, discounted = VOLATILITY * math.sqrt(years), strike * math.exp(-RATE * years)
    high, cdf = math.log(SPOT / discounted) / width + width / 2, NormalDist().cdf
    return {
        "call": max(SPOT * cdf(high) - discounted * cdf(high - width), 0.0),
        "put": max(discounted * cdf(width - high) - SPOT * cdf(-high), 0.0),
    }


def bids_and_asks(strike: float, years: float) -> dict[str, float]:
    """Five cents either side of the prices."""
    return {
        f"{side}_{name}": round(max(price + step, 0.0), 2)
        for side, price in black_scholes(strike, years).items()
        for name, step in (("bid", -0.05), ("ask", 0.05))
    }


def lognormal_marginal(years: float, rate: float = 0.0) -> dict[str, Any]:
    """The price's distribution, if its forward grows at `rate`."""
    sigma = VOLATILITY * math.sqrt(years)
    mu = math.log(SPOT) + rate * years - sigma**2 / 2
    return {"family": "lognormal", "mu": mu, "sigma": sigma}
