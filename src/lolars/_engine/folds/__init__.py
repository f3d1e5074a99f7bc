"""The folds' held-out errors along the path."""
