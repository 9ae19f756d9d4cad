"""Risk measures, and their worst cases over a ball of distributions."""
