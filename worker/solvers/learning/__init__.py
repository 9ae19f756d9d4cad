"""Linear models that are robust to moves of the features, and the metrics that price a move."""
