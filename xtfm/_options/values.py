"""The options of `impute`, `forecast` and `outliers`."""

from collections.abc import Mapping
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal

import numpy as np

from xtfm._base.arguments import (
    check_range,
    check_whole_number,
)
from xtfm._base.errors import InputError, InputTypeError
from xtfm._base.messages import Argument, say

from . import words
from .defaults import DEFAULT_THRESHOLD
from .option import REQUIRED, Flag, Option


def _check_season(name: str, value: Any) -> int | str:
    return value if value == "auto" else check_whole_number(name, value)


def _check_bounds(name: str, value: Any) -> tuple[float, float]:
    """Give two floats, with an infinite one for an end that is None."""
    argument = Argument(name, value)
    remedy = say(
        "Pass the lowest and the highest possible value, as in {}, or {} for no highest.",
        Argument(name, (0, 1)),
        Argument(name, (0, None)),
    )
    ends = value.tolist() if isinstance(value, np.ndarray) else value
    if not (
        isinstance(ends, tuple | list)
        and len(ends) == 2
        and all(isinstance(e, Real | None) and not isinstance(e, bool) for e in ends)
    ):
        raise InputTypeError(say("{} is not a pair of numbers.", argument), remedy)
    low = -np.inf if ends[0] is None else float(ends[0])
    high = np.inf if ends[1] is None else float(ends[1])
    if np.isnan([low, high]).any():
        raise InputError(say("{} holds NaN.", argument), remedy)
    if low >= high:
        cause = say("In {}, the first bound is not below the second.", argument)
        raise InputError(cause, remedy)
    return low, high


def _check_tile(name: str, value: Any) -> dict[str, int]:
    if not (isinstance(value, Mapping) and value):
        raise InputTypeError(
            say(
                "{} does not give dimensions with their lengths.", Argument(name, value)
            ),
            say("Pass, say, {}.", Argument(name, {"lat": 64, "lon": 64})),
        )
    return {
        dim: check_whole_number(name, length, f" for {dim!r}")
        for dim, length in value.items()
    }


Level = Annotated[
    float | None,
    Option(
        None,
        "Also give intervals of this nominal coverage, such as 0.9.",
        check=partial(check_range, low=0, high=1),
    ),
]
Limit = Annotated[
    int | None,
    Option(
        None,
        "Leave runs of more than this many missing periods as they are.",
        check=check_whole_number,
        flag=Flag(metavar="N"),
    ),
]
Bounds = Annotated[
    tuple[float | None, float | None] | None,
    Option(
        None,
        "The lowest and the highest possible value, such as ``(0, 1)`` for a fraction. "
        "Estimates and their intervals stay between them. Either may be None.",
        kind="(float or None, float or None)",
        check=_check_bounds,
        flag=Flag(
            "the lowest and the highest possible value, either of which may be none: "
            "0 1, or 0 none",
            metavar="BOUND",
            several=True,
            read=words.bounds,
        ),
    ),
]
Tile = Annotated[
    Mapping[str, int] | None,
    Option(
        None,
        "Work in tiles of these lengths, such as ``{'lat': 64, 'lon': 64}``, each with all "
        "of time. A dim that is not named stays whole. The result is lazy, and runs on "
        "dask's current scheduler. By default, only an array that is too large for memory "
        "gets tiles.",
        kind="mapping of str to int",
        check=_check_tile,
        flag=Flag(
            "work in tiles of these lengths, as in lat=64 lon=64; by default, only a file "
            "that is too large for memory gets tiles",
            metavar="DIM=LENGTH",
            several=True,
            repeats=True,
            read=words.tile,
        ),
    ),
]
Threshold = Annotated[
    float,
    Option(
        DEFAULT_THRESHOLD,
        "Flag a value that misses by more than this many times the usual miss. A higher "
        "one flags fewer.",
        check=partial(check_range, low=0, high=np.inf),
    ),
]
Horizon = Annotated[
    int,
    Option(REQUIRED, "The number of periods to forecast.", check=check_whole_number),
]
Season = Annotated[
    int | Literal["auto"] | None,
    Option(
        "auto",
        "The number of periods in the one cycle to use, or None for none. 'auto' finds the "
        "daily, weekly and yearly cycles from the dates, and uses those that help.",
        kind='int, "auto" or None',
        check=_check_season,
        flag=Flag("the periods in a cycle, none, or auto", parse=words.season),
    ),
]
