"""The CP decomposition of the signal, labelled."""

from collections.abc import Sequence
from math import prod

import numpy as np
import xarray as xr

from xtfm._analysis.patterns.patterns import COMPONENT
from xtfm._base.errors import InputError
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, say
from xtfm._estimate.rotation import column_signs
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array
from xtfm._time.order import time_as_numbers

from .decomposition import decompose

#: A component counts as stable from here, as is usual for Tucker's congruence.
_MIN_STABILITY = 0.85
#: Comparing the two halves of time needs this many periods.
_MIN_PERIODS = 4
#: The starts hold this many arrays of the factors' size for each component.
_COPIES_HELD = 90


def _check_count(record: Record, n: int) -> None:
    ranks, n_periods = record.model.ranks, int((~record.model.empty_periods).sum())
    if sum(rank > 1 for rank in ranks) < 2 and n > 1:
        raise InputError(
            f"Single components are determined only if two dimensions have ranks above 1, "
            f"and the ranks are {ranks}.",
            InPython(
                "Fit higher ranks, or use fit.patterns().",
                "Fit higher ranks, or use xtfm patterns.",
            ),
        )
    most = prod(ranks) // max(ranks) * min(max(ranks), n_periods)
    if n > most:
        raise InputError(
            say(
                "{n} is more than the {} components that the ranks {} can hold.",
                most,
                ranks,
                n=n,
            ),
            say("Pass a smaller {n}, or fit ranks of about {}.", n + 2),
        )
    if n_periods < _MIN_PERIODS:
        raise InputError(
            f"Comparing the halves of time needs {_MIN_PERIODS} periods with data, and the "
            f"fit has {n_periods}.",
            "Fit more periods.",
        )
    check_memory(
        _COPIES_HELD * n * (n + prod(ranks)),
        say("{n} components", n=n),
        say("Pass a smaller {n}."),
    )


def _flip_negative_series(
    series: Array, has_data: Array, loadings: Sequence[Array]
) -> None:
    """Flip each series that stays below zero, so that a large loading means a large value.

    The dim whose loadings are most two-sided is flipped with it.
    """
    known = series[has_data]
    for k in np.flatnonzero(known.mean(axis=0) < -known.std(axis=0)):
        columns = (matrix[:, k] for matrix in loadings)
        two_sided = min(
            columns, key=lambda column: np.nanmin(column) / np.nanmax(column)
        )
        two_sided *= -1
        series[:, k] *= -1


def _is_in_first_half(record: Record) -> Array:
    """Mark the earlier half of the periods that have data."""
    frame = record.frame
    times = np.tile(time_as_numbers(frame.labels(frame.time_dim)), frame.n_members)
    times = times[~record.model.empty_periods]
    is_early = times < np.median(times)
    # An ensemble of one period is split by member.
    return is_early if is_early.any() else np.arange(len(times)) < len(times) / 2


def cp(record: Record, n: int) -> xr.Dataset:
    """Give each component's loadings, series, share and stability."""
    frame, model = record.frame, record.model
    names = [f"{dim}_loadings" for dim in frame.dims]
    check_free_names(
        frame, [COMPONENT, "score", "share", "stability", "stable", *names]
    )
    _check_count(record, n)
    # The search starts at random, so it must not see the order of the user's dims.
    order = list(map(frame.position, frame.sorted_dims))
    has_data = ~model.empty_periods
    scores = model.scores[has_data].transpose(0, *(k + 1 for k in order))
    components = decompose(scores, n, _is_in_first_half(record))

    series = np.full((len(has_data), n), np.nan)
    series[has_data] = components.series / np.sqrt(prod(model.sizes))
    loadings = []
    for k, basis in enumerate(model.bases):
        matrix = np.sqrt(len(basis)) * basis @ components.vectors[order.index(k)].T
        flips = column_signs(matrix)
        series *= flips
        matrix[np.isnan(model.loadings[k][:, 0])] = np.nan
        loadings.append(matrix * flips)
    _flip_negative_series(series, has_data, loadings)

    arrays = {}

    def add(name: str, values: Array, long_name: str, *dims: str) -> None:
        arrays[name] = frame.wrap(
            values, (*dims, COMPONENT), name, {"long_name": long_name}
        )

    for name, matrix, dim in zip(names, loadings, frame.dims, strict=True):
        add(name, matrix, f"loadings of {dim}", dim)
    shares = components.shares * record.settings.explained_variance_ratio
    # The halves of a component that was split come back in both halves of time.
    is_copy = components.likeness >= _MIN_STABILITY
    is_stable = (components.stability >= _MIN_STABILITY) & ~is_copy
    add("score", series, "strength of each component", frame.time_dim)
    add("share", shares, "share of the variance")
    add("stability", components.stability, "likeness between the halves of time")
    add(
        "stable",
        is_stable,
        f"stability is at least {_MIN_STABILITY}, and no other is that alike",
    )
    return xr.Dataset(arrays).set_coords("stable")
