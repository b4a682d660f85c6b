"""The options of the calls that model an array."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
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

from . import words
from .defaults import DEFAULT_R_MAX, DEFAULT_RULE
from .option import Flag, Option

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


# The break test.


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
