"""The warnings that a fit or a prediction can give."""


class PrecisionWarning(UserWarning):
    """Double precision ran out before λ = 0, so the path or curve ends early."""


class LeverageWarning(UserWarning):
    """Leverages near 1 make the approximate curve untrustworthy."""


class SlowFitWarning(UserWarning):
    """The work ahead is long, and an option would shorten it."""


class ExtrapolationWarning(UserWarning):
    """A prediction lies absurdly far outside the fitted y."""
