"""Model-free prices: marginals from option quotes, and martingale transport between them."""
