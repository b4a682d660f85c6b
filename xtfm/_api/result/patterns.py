"""The signal's principal components, labelled."""

from math import prod

import xarray as xr

from xtfm._core.memory import check_memory
from xtfm._core.model.principal_components import principal_components
from xtfm._errors import InputError
from xtfm._labels.arguments import whole_number
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.record import Record
from xtfm._messages import say

COMPONENT = "component"
DEFAULT_COUNT = 4


def patterns(record: Record, n: int | None) -> xr.Dataset:
    """Give the first `n` components, or by default up to four."""
    frame = record.frame
    check_free_names(frame, [COMPONENT, "pattern", "score", "share"])
    count = DEFAULT_COUNT if n is None else whole_number("n", n)
    check_memory(
        2 * min(count, len(record.model.factors)) * prod(record.model.sizes),
        say("{n} patterns", n=count),
        say("Pass a smaller {n}."),
    )
    found = principal_components(record.model, count)
    if n is not None and len(found.shares) < count:
        raise InputError(
            say(
                "{n} is more than the {} components that the signal has.",
                len(found.shares),
                n=n,
            ),
            say("Pass {n}, or fit higher ranks.", n=len(found.shares)),
        )
    shares = found.shares * record.settings.explained_variance_ratio
    parts = {
        "pattern": (found.patterns, (COMPONENT, *frame.dims), "pattern of unit length"),
        "score": (
            found.series,
            (frame.time_dim, COMPONENT),
            "strength of each pattern",
        ),
        "share": (shares, (COMPONENT,), "share of the variance"),
    }
    return xr.Dataset(
        {
            name: frame.wrap(values, dims, name, {"long_name": text})
            for name, (values, dims, text) in parts.items()
        }
    )
