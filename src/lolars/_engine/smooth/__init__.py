"""Curved paths: a smooth loss with an l1 and a ridge term, solved at one penalty at a time."""
