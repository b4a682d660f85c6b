"""A value that an object computes once, with no lock."""

import functools
from typing import Any, Self, TypeVar, overload

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):
    """As in Python 3.12. In 3.11 one lock serves all instances of a class.

    Fits in several threads would queue on that lock, and a forked child would wait for
    good on a thread that it does not have.
    """

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> Value: ...

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        if instance is None:
            return self
        # If two threads compute it at once, both get the value that was stored first.
        return vars(instance).setdefault(str(self.attrname), self.func(instance))
