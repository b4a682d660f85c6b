"""The options of the calls that model an array."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, TypedDict

import numpy as np
import xarray as xr

from xtfm._base.arguments import (
    EffectNames,
    RankRequest,
    Ranks,
    check_flag,
    check_integer,
    check_range,
    check_whole_number,
)
from xtfm._base.errors import InputError, InputTypeError
from xtfm._base.messages import Argument, say

from . import words
from .defaults import DEFAULT_R_MAX, DEFAULT_RULE, DEFAULT_THRESHOLD
from .option import REQUIRED, Flag, Option

TimeDim = Annotated[
    str,
    Option(
        "time",
        "The name of the time dim.",
        flag=Flag(
            "the time dimension, if it is not the one called time or the one with dates"
        ),
    ),
]
ShowProgress = Annotated[
    bool | None,
    Option(
        None,
        "Show a progress bar. By default one appears on a terminal or in a notebook after "
        "two seconds.",
        flag=None,
    ),
]

# How the data is preprocessed.


def _check_flag_or_name(name: str, value: Any) -> bool | str:
    return value if isinstance(value, str) else check_flag(name, value)


Transformation = Annotated[
    Literal["log", "log1p", "sqrt", "asinh", "intensity"] | None,
    Option(
        None,
        "Fit this function of each value. Signals, fills and forecasts come back in the "
        "data's units, as medians rather than means. 'intensity' suits trade: it fits each flow "
        "over what its period's margins predict, and the signal has the data's margins.",
    ),
]
Effects = Annotated[
    EffectNames,
    Option(
        None,
        "Dims, or tuples of dims, that get an additive effect in each period, as in "
        "``['exporter', 'importer']`` or ``[('exporter', 'commodity')]``. They are taken "
        "out by least squares, and the factors fit what is left.",
        kind="list",
        flag=Flag(
            "dimensions with an effect in each period: exporter importer, or "
            "exporter:commodity for one per pair",
            metavar="DIM",
            several=True,
            repeats=True,
        ),
    ),
]
Center = Annotated[bool, Option(False, "Subtract each cell's mean over time.")]
Deseasonalize = Annotated[
    bool,
    Option(
        False,
        "Subtract each cell's mean and its daily, weekly and yearly cycles. Signals, fills and "
        "forecasts get them back, at any date. It needs dates that span two cycles.",
    ),
]
Detrend = Annotated[
    bool,
    Option(
        False,
        "Subtract each cell's mean and its straight line in time. Signals, fills and forecasts "
        "get them back, at any date.",
    ),
]
Standardize = Annotated[
    bool | str,
    Option(
        False,
        "Centre, and divide by each cell's standard deviation over time. A constant cell "
        "has no influence on the factors, and without effects its signal is its constant. With the "
        "name of a dim, each label of that dim has one scale, the root of its cells' mean "
        "variance, so that variables in their own units count alike.",
        kind="bool or str",
        check=_check_flag_or_name,
        flag=Flag(
            by="centre, and use one scale for each label of this dimension; or none"
        ),
    ),
]
EnsembleDim = Annotated[
    str | None,
    Option(
        None,
        "The dim of an ensemble's members. They share the loadings, means and cycles, and each "
        "has its own factors.",
        flag=Flag(metavar="DIM"),
    ),
]
Weights = Annotated[
    xr.DataArray | Literal["coslat"] | None,
    Option(
        None,
        "Over non-time dims, matched by label. It multiplies the data after centring and "
        "scaling, and should be a product of one vector per dim. 'coslat' weighs a regular "
        "grid by area: it is the root of the cosine of the latitude coordinate.",
        kind='DataArray or "coslat"',
        flag=Flag(
            "a variable that multiplies the data, or coslat for area weights",
            metavar="VARIABLE",
        ),
    ),
]
Missing = Annotated[
    Literal["auto", "ignore", "impute", "zero", "raise"],
    Option(
        "auto",
        "What to do with NaN. 'auto' imputes gaps, and sets cells that were never "
        "observed to zero, after centring, as suits self-trade; "
        "after a log with neither centring nor effects, it ignores them if "
        "self-trade is among them. 'ignore' gives those "
        "cells zero weight; for land, a stack is faster. 'impute' imputes both, 'zero' sets "
        "both to zero, and 'raise' refuses both.",
    ),
]


Stacks = Annotated[
    Mapping[str, Sequence[str]] | None,
    Option(
        None,
        "Dims that count as one, under a new name, as in ``{'space': ('lat', 'lon')}``. "
        "Ranks, effects and results use that name. Its cells with no value at all, such as "
        "land, are left out, and its loadings come back unstacked, as maps.",
        kind="mapping",
        flag=Flag(
            "dimensions that count as one, under a new name: space=lat:lon",
            metavar="NAME=DIMS",
            several=True,
            repeats=True,
            read=words.stacks,
        ),
    ),
]


class PreprocessOptions(TypedDict, total=False):
    """The options of the preprocessing steps. Every call that estimates loadings has them all."""

    transformation: Transformation
    effects: Effects
    center: Center
    deseasonalize: Deseasonalize
    detrend: Detrend
    standardize: Standardize
    weights: Weights
    missing: Missing
    stack: Stacks


# How many factors there are.

Rank = Annotated[
    RankRequest,
    Option(
        None,
        "The rank of each non-time dim: one for all, in their order, or by name. 'auto' "
        "estimates them by that rule of `select_rank`, which suits real data. A "
        "float between 0 and 1 takes the fewest of the initial eigenvectors that explain "
        "that share of the variance. None uses the rule 'pe-gr', which stops at the largest gap.",
        kind='int, sequence, mapping, "auto" or float',
        flag=Flag(
            "auto, a share of the variance such as 0.9, or ranks: 3, or 4,4,6, or "
            "exporter=4,importer=4,commodity=6",
            names=("-r", "--ranks"),
            metavar="RANKS",
            several=True,
            read=words.ranks,
        ),
    ),
]
RankCap = Annotated[
    Ranks | None,
    Option(
        None,
        f"The largest rank that may be chosen. The default is {DEFAULT_R_MAX}, which 'auto' "
        f"passes if it hides a clear drop, or none for a share.",
        kind="int, sequence or mapping",
        flag=Flag(
            "the largest rank that is estimated: 12, or 12,8, or lat=12,lon=8",
            parse=words.rank_caps,
        ),
    ),
]
RankRule = Annotated[
    Literal[
        "auto",
        "pe-gr",
        "pe-er",
        "ie-er",
        "whitened",
        "tcorth",
        "tip-er",
        "top-er",
        "itip-er",
        "itop-er",
        "tip-ic",
        "top-ic",
        "itip-ic",
        "itop-ic",
    ],
    Option(
        DEFAULT_RULE,
        "The rule. 'whitened' divides out the noise and takes the last clear gap. 'auto' is "
        "that of ``fit(r='auto')``, and the one for real data: where there is no clear gap, it "
        "raises those ranks until they keep the leading patterns. 'pe-gr' and 'pe-er' "
        "apply the growth ratio and the "
        "eigenvalue ratio to projected data; 'ie-er' applies the eigenvalue ratio to the "
        "data itself. 'tcorth' counts the large eigenvalues of a correlation matrix. "
        "'tip-er', 'top-er', 'itip-er' and 'itop-er' apply the eigenvalue ratio to a lag "
        "method's matrices, and the same names with '-ic' apply an information criterion.",
        kind="str",
    ),
]
RatioConstant = Annotated[
    float | Literal["trace", "adaptive"] | None,
    Option(
        None,
        "The constant that keeps a ratio away from tiny eigenvalues. The default is a "
        "thousandth of the trace. 'adaptive' takes a value at which subsamples agree. "
        "Only 'pe-gr', 'pe-er' and 'ie-er' have it.",
        kind='float, "trace" or "adaptive"',
        flag=Flag(
            "the ratio's constant: a number, trace or adaptive",
            names=("-c",),
            parse=words.number_or_word,
        ),
    ),
]

# How the loadings are estimated.

MethodName = Literal[
    "initial",
    "projected",
    "joint",
    "iterative",
    "debiased",
    "huber",
    "tipup",
    "topup",
    "itipup",
    "itopup",
]
Method = Annotated[
    MethodName,
    Option(
        "projected",
        "The estimator. 'projected' is the paper's; 'initial' is its start, 'joint' its "
        "variant, and 'iterative' its limit. 'debiased' is this project's extension, "
        "which corrects for correlated or uneven noise. 'huber' weighs down outlying "
        "periods. 'tipup', 'topup', 'itipup' and 'itopup' use lagged products; they sort "
        "by time and need evenly spaced periods.",
        kind="str",
    ),
]
RotationName = Literal["varimax", "quartimax", "promax"] | None
Rotation = Annotated[
    RotationName,
    Option(
        "varimax",
        "How the loadings are rotated. The signal does not depend on it.",
        flag=Flag(read=words.none_or_word),
    ),
]
Projections = Annotated[
    int | None,
    Option(
        None,
        "For the method 'projected', the number of projections. The default is 1.",
        check=check_whole_number,
    ),
]
Lags = Annotated[
    int | None,
    Option(
        None,
        "For a lag method or its rank rule, the largest lag. The default is 1.",
        check=check_whole_number,
    ),
]
Tolerance = Annotated[
    float | None,
    Option(
        None,
        "For methods that iterate, and for any method when values are imputed: stop when "
        "no loading vector leaves its space by more than this in a sweep. The default is "
        "1e-8, or 1e-6 when imputing.",
        check=partial(check_range, low=0, high=np.inf),
        flag=Flag("the tolerance of a method that iterates"),
    ),
]
MaxSweeps = Annotated[
    int | None,
    Option(
        None,
        "Warn and stop after this many sweeps. The default is 200.",
        check=check_whole_number,
    ),
]


class TuningOptions(TypedDict, total=False):
    """The options that only some methods have."""

    steps: Projections
    lags: Lags
    tol: Tolerance
    max_iter: MaxSweeps


class FitOptions(PreprocessOptions, TuningOptions, total=False):
    """The options that `fit` shares with the calls that fit many times, or test a fit."""


# Tests, imputation and forecasts.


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


Seed = Annotated[
    np.random.Generator | int | None,
    Option(
        None,
        "The source of the random signs behind the p-values. The default is a fixed seed.",
        kind="Generator or int",
        flag=Flag("for the p-values", names=("--seed",), metavar="N", parse=words.seed),
    ),
]
KnownDate = Annotated[
    Hashable | None,
    Option(
        None,
        "Test for a jump at this date, the first period after an event. It may lie near "
        "either end, and must not have been chosen by looking at the data. A date that "
        "spans several periods, such as '2009', means the first of them.",
        kind="label of the time dim",
        flag=Flag(metavar="DATE"),
    ),
]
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

# Patterns and CP components.

Lag = Annotated[
    int,
    Option(
        0,
        "The number of periods by which the series leads the data. If negative, it follows.",
        check=check_integer,
    ),
]
PatternCount = Annotated[
    int | None,
    Option(
        None,
        "How many. The default is up to four.",
        check=check_whole_number,
        flag=Flag(names=("-n",)),
    ),
]
PatternKind = Annotated[
    Literal["unit", "regression", "correlation"],
    Option(
        "unit",
        "What the maps hold. 'unit' has length 1, and includes any weights and scales. "
        "'regression' is the change in each cell, in the data's units, when the score rises by one "
        "standard deviation, or without centring by its root mean square. "
        "'correlation' is each cell's correlation with the score, "
        "and needs the data.",
    ),
]
PatternRotation = Annotated[
    Literal["varimax"] | None,
    Option(None, "Rotate the maps, so that each is large in one region."),
]
ComponentCount = Annotated[
    int,
    Option(
        4,
        "The number of components.",
        check=check_whole_number,
        flag=Flag(names=("-n",)),
    ),
]
