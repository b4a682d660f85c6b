"""Pickles that name only public functions, so that no move of a module breaks one."""

from collections.abc import Callable
from operator import call
from pkgutil import resolve_name
from typing import Any

from xtfm._fit.record import Record

from .format import to_dataset


class _Deferred:
    """Stands for the result of a call, which is made when the pickle is loaded."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def reduced(record: Record) -> tuple[Any, ...]:
    """Give what ``__reduce__`` needs to reopen a record from its saved format."""
    ds = to_dataset(record, in_memory=True)
    variables, coords = (
        {
            name: (array.dims, array.to_numpy(), array.attrs)
            for name, array in part.items()
        }
        for part in (ds.data_vars, ds.coords)
    )
    saved = _Deferred(
        call, _Deferred(resolve_name, "xarray:Dataset"), variables, coords, ds.attrs
    )
    return call, (_Deferred(resolve_name, "xtfm:open_fit"), saved)
