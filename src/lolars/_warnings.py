"""The warnings that a fit can give."""


class PrecisionWarning(UserWarning):
    """Double precision ran out before λ = 0, so the path or curve ends early."""


class LeverageWarning(UserWarning):
    """Leverages near 1 make the approximate curve untrustworthy."""
