"""From the folds' errors to the curve, its minima and its floor."""
