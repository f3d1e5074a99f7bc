"""The search along the curve, and the rules that choose a model on it."""
