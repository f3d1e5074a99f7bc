"""From the user's data and options to one plain lasso, and from its answers back."""

from .._runtime.released import old_classes

__getattr__ = old_classes(__name__)
