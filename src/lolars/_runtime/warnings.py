"""The warnings that a fit or a prediction can give."""

from .public import public


@public
class PrecisionWarning(UserWarning):
    """Double precision ran out before λ = 0, so the path or curve ends early."""


@public
class LeverageWarning(UserWarning):
    """Leverages near 1 make the approximate curve untrustworthy."""


@public
class SlowFitWarning(UserWarning):
    """The work ahead is long, and an option would shorten it."""


@public
class ExtrapolationWarning(UserWarning):
    """A prediction lies absurdly far outside the fitted y."""
