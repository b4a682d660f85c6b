"""``da.tfm`` and ``ds.tfm``: each method forwards to the function of its name."""

import inspect
import re
from collections.abc import Callable, Sequence
from functools import cache
from pkgutil import resolve_name
from typing import Any

import xarray as xr

_DATA_ENTRY = re.compile(r"^( *)da : DataArray\n(?:\1 +\S.*\n)+", re.MULTILINE)
_VARIABLE_ENTRY = (
    r"\1variable : str or list of str\n"
    r"\1    The variable to use. Several become the dim 'variable', and are standardized\n"
    r"\1    by it unless the call says otherwise.\n"
)


def _documented_as(
    function: Callable[..., Any], method: Any, entry: str
) -> Callable[..., Any]:
    """Give a method the function's help, with `entry` for the function's first."""
    signature = inspect.signature(function)
    kinds = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    own = [
        p for p in inspect.signature(method).parameters.values() if p.kind not in kinds
    ]
    rest = list(signature.parameters.values())[1:]
    if len(own) > 1:  # Nothing without a default may follow the optional variable.
        own[1] = own[1].replace(default=inspect.Parameter.empty)
    method.__signature__ = signature.replace(parameters=[*own, *rest])
    method.__doc__ = _DATA_ENTRY.sub(entry, function.__doc__ or "", count=1)
    method.__name__ = method.__qualname__ = function.__name__
    return method


@cache
def _on_array(name: str) -> Callable[..., Any]:
    function = resolve_name(f"xtfm:{name}")

    def method(self: "ArrayAccessor", *args: Any, **kwargs: Any) -> Any:
        return function(self._array, *args, **kwargs)

    return _documented_as(function, method, "")


@cache
def _on_variable(name: str) -> Callable[..., Any]:
    from xtfm._export.conventions import with_conventions
    from xtfm._labels.variables import VARIABLE, pick_variable, stack_variables

    function = resolve_name(f"xtfm:{name}")

    def method(
        self: "DatasetAccessor",
        variable: str | Sequence[str] | None = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        time_dim = kwargs.get("time_dim", "time")
        if isinstance(variable, str) or not isinstance(variable, Sequence):
            da = pick_variable(self._dataset, variable, time_dim)
        else:
            da = stack_variables(self._dataset, variable, time_dim)
            if "standardize" in inspect.signature(function).parameters:
                kwargs.setdefault("standardize", VARIABLE)
        result = function(da, *args, **kwargs)
        is_field = name in ("impute", "forecast") and isinstance(result, xr.Dataset)
        return with_conventions(result, name) if is_field else result

    return _documented_as(function, method, _VARIABLE_ENTRY)


class _Forward:
    """A method that is built, and its module loaded, when it is first looked up."""

    def __init__(self, build: Callable[[str], Any]) -> None:
        self._build = build

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: object, owner: type) -> Any:
        return self._build(self._name).__get__(accessor, owner)


@xr.register_dataarray_accessor("tfm")
class ArrayAccessor:
    """Tensor factor models of a DataArray."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    break_test = _Forward(_on_array)
    fit = _Forward(_on_array)
    forecast = _Forward(_on_array)
    impute = _Forward(_on_array)
    outliers = _Forward(_on_array)
    regress = _Forward(_on_array)
    rolling_fit = _Forward(_on_array)
    rolling_validation = _Forward(_on_array)
    select_rank = _Forward(_on_array)
    unfold = _Forward(_on_array)


@xr.register_dataset_accessor("tfm")
class DatasetAccessor:
    """Tensor factor models of the variables of a Dataset."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    break_test = _Forward(_on_variable)
    fit = _Forward(_on_variable)
    forecast = _Forward(_on_variable)
    impute = _Forward(_on_variable)
    outliers = _Forward(_on_variable)
    regress = _Forward(_on_variable)
    rolling_fit = _Forward(_on_variable)
    rolling_validation = _Forward(_on_variable)
    select_rank = _Forward(_on_variable)
    unfold = _Forward(_on_variable)
