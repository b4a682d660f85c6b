"""The signal as a few single components, labelled."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xtfm._analysis.patterns.patterns import COMPONENT
from xtfm._base.errors import InputError
from xtfm._base.memory import check_memory
from xtfm._base.messages import InPython, say
from xtfm._estimate.rotation import signs
from xtfm._fit.record import Record
from xtfm._labels.array_checks import check_free_names
from xtfm._linalg.blocks import Array
from xtfm._time.order import time_as_numbers

from .decomposition import single_components

#: A component counts as stable from here, as is usual for Tucker's congruence.
STABLE = 0.85
_MIN_PERIODS = 4
#: The starts hold this many arrays of the factors' size for each component.
_COPIES_HELD = 90


def _check(record: Record, n: int) -> None:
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
    if n > (most := prod(ranks) // max(ranks) * min(max(ranks), n_periods)):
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


def _turn_steady_ones_up(
    known: Array, series: Array, loadings: Sequence[Array]
) -> None:
    """Make a score that stays below zero positive, so that large loadings mean much, not little.

    The sign goes to the dim whose loadings are most two-sided.
    """
    for k in np.flatnonzero(known.mean(axis=0) < -known.std(axis=0)):
        own = min(loadings, key=lambda x: np.nanmin(x[:, k]) / np.nanmax(x[:, k]))
        own[:, k] *= -1
        series[:, k] *= -1


def cp(record: Record, n: int) -> xr.Dataset:
    """Give each component's loadings, series, share and stability."""
    frame, model = record.frame, record.model
    names = {dim: f"{dim}_loadings" for dim in frame.dims}
    check_free_names(
        frame, [COMPONENT, "score", "share", "stability", "stable", *names.values()]
    )
    _check(record, n)
    # The search starts at random, so it must not see the order of the user's dims.
    order, has_data = list(map(frame.position, frame.sorted_dims)), ~model.empty_periods
    scores = model.scores[has_data].transpose(0, *(k + 1 for k in order))
    times = np.tile(time_as_numbers(frame.labels(frame.time_dim)), frame.n_members)[
        has_data
    ]
    is_early = times < np.median(times)
    if not is_early.any():  # An ensemble of one period.
        is_early = np.arange(len(times)) < len(times) / 2
    found = single_components(scores, n, is_early)

    series, parts = np.full((len(has_data), n), np.nan), dict[str, Any]()
    series[has_data] = found.series / np.sqrt(prod(model.sizes))
    for k, (dim, name) in enumerate(names.items()):
        loadings = (
            np.sqrt(model.sizes[k]) * model.bases[k] @ found.vectors[order.index(k)].T
        )
        series *= (turn := signs(loadings))
        loadings[np.isnan(model.loadings[k][:, 0])] = np.nan
        parts[name] = loadings * turn, (dim, COMPONENT), f"loadings of {dim}"
    _turn_steady_ones_up(series[has_data], series, [own for own, *_ in parts.values()])
    parts |= {
        "score": (series, (frame.time_dim, COMPONENT), "strength of each component"),
        "share": (
            found.shares * record.settings.explained_variance_ratio,
            (COMPONENT,),
            "share of the variance",
        ),
        "stability": (
            found.stability,
            (COMPONENT,),
            "likeness between the halves of time",
        ),
        "stable": (
            found.stability >= STABLE,
            (COMPONENT,),
            f"stability is at least {STABLE}",
        ),
    }
    return xr.Dataset(
        {
            name: frame.wrap(values, dims, name, {"long_name": text})
            for name, (values, dims, text) in parts.items()
        }
    ).set_coords("stable")
