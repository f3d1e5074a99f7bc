"""The plain problem's arrays, and their compression."""

from ..._runtime.released import old_classes

__getattr__ = old_classes(__name__)
