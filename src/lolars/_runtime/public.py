"""The names under which pickles know the public classes."""

from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def public(kind: _Class) -> _Class:
    """Have pickles call a class `lolars.Name`, so that its module is free to move.

    `lolars.__getattr__` must know the name.
    """
    kind.__module__ = "lolars"
    return kind
