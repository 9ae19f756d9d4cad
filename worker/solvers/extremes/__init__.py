"""Extreme value models, and worst cases over the laws near them."""
