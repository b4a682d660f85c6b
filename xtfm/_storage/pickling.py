"""Pickles that name only public functions, so that no move of a module breaks one."""

from collections.abc import Callable, Mapping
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


def reduce_record(record: Record) -> tuple[Any, ...]:
    """Give what ``__reduce__`` needs to reopen a record from its saved format."""
    ds = to_dataset(record, in_memory=True)

    def as_tuples(arrays: Mapping[Any, Any]) -> dict[Any, tuple[Any, ...]]:
        return {name: (a.dims, a.to_numpy(), a.attrs) for name, a in arrays.items()}

    arguments = as_tuples(ds.data_vars), as_tuples(ds.coords), ds.attrs
    saved = _Deferred(call, _Deferred(resolve_name, "xarray:Dataset"), *arguments)
    return call, (_Deferred(resolve_name, "xtfm:open_fit"), saved)
