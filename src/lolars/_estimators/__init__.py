"""The scikit-learn estimators: validate, call, store."""

from .._runtime.released import old_classes

__getattr__ = old_classes(__name__)
