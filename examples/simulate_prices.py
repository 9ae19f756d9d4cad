"""Print simulated daily prices of three made-up assets as CSV, for the tutorial."""

import numpy as np

DAYS = 2_500
DRIFTS = {"equities": 0.0005, "credit": 0.0003, "gold": 0.0002}
# Each asset's exposure to a common market shock and to one of its own.
MARKET, OWN = np.array([0.007, 0.002, -0.001]), np.array([0.003, 0.003, 0.006])


def main() -> None:
    rng = np.random.default_rng(1)
    shocks = rng.standard_t(4, (DAYS, 1)) * MARKET + rng.standard_t(4, (DAYS, 3)) * OWN
    prices = 100 * np.cumprod(1 + np.array([*DRIFTS.values()]) + shocks, axis=0)
    print("date", *DRIFTS, sep=",")
    days = np.busday_offset(np.array(["2015-01-01"], dtype="datetime64[D]"), np.arange(DAYS))
    for day, row in zip(days, prices, strict=True):
        print(day, *(f"{price:.3f}" for price in row), sep=",")


if __name__ == "__main__":
    main()
