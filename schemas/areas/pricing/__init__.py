"""Model-free prices."""

import math
from statistics import NormalDist
from typing import Any

from schemas.analysis import Analysis
from schemas.areas.pricing.marginals import MarginalsRequest, MarginalsResult
from schemas.areas.pricing.martingale import MartingaleRequest, MartingaleResult


def _simulated_row(expiry: str, years: float, strike: int) -> dict[str, Any]:
    """Black-Scholes prices at a spot of 100, 20% volatility and 2% interest, 5 cents each way."""
    width, discounted = 0.2 * math.sqrt(years), strike * math.exp(-0.02 * years)
    high, cdf = math.log(100 / discounted) / width + width / 2, NormalDist().cdf
    call = 100 * cdf(high) - discounted * cdf(high - width)
    row: dict[str, Any] = {"expiry": expiry, "strike": strike}
    for side, price in (("call", call), ("put", call - 100 + discounted)):
        row |= {f"{side}_bid": round(price - 0.05, 2), f"{side}_ask": round(price + 0.05, 2)}
    return row


def _lognormal(years: float) -> dict[str, Any]:
    sigma = 0.2 * math.sqrt(years)
    return {"family": "lognormal", "mu": math.log(100) - sigma**2 / 2, "sigma": sigma}


ANALYSES = (
    Analysis(
        kind="pricing/marginals",
        summary="Forwards, discounts and arbitrage-free marginals from option quotes",
        request=MarginalsRequest,
        result=MarginalsResult,
        adapter="pricing.marginals:marginals",
        example={
            "quotes": {
                "spot": 100,
                "rows": [
                    _simulated_row(expiry, years, strike)
                    for expiry, years in (("2030-07-01", 0.5), ("2031-01-01", 1.0))
                    for strike in range(80, 131, 10)
                ],
            },
            "grid": 100,
        },
    ),
    Analysis(
        kind="pricing/martingale",
        summary="Lowest and highest price of a payoff over all models with given marginals",
        request=MartingaleRequest,
        result=MartingaleResult,
        adapter="pricing.martingale:martingale",
        example={
            "spot": 100,
            "marginals": [_lognormal(quarter / 4) for quarter in (1, 2, 3, 4)],
            "payoff": {"type": "variance_swap", "maturity": 1},
            "include": ["coupling", "hedge"],
            "grid": 100,
        },
    ),
)
