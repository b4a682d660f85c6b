"""A fit read as flows through export hubs and import hubs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from math import prod

import numpy as np
import xarray as xr

from xtfm._api.steps.self_flows import SelfFlows
from xtfm._core.blocks import Array
from xtfm._core.linalg.tensor import expand, project
from xtfm._core.memory import check_memory
from xtfm._display.summary import factor_names
from xtfm._errors import InputError
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.frame import factor_dim
from xtfm._labels.record import Record
from xtfm._messages import quoted, say

EXPORT_HUB, IMPORT_HUB = "export_hub", "import_hub"
FLOWS = ("exports", "between_hubs", "imports")


def _positions(record: Record, exporter: str, importer: str) -> tuple[int, int]:
    dims = record.frame.dims
    if len(dims) < 2:
        raise InputError(
            f"A hub network needs two non-time dimensions, and the fit has only {dims[0]!r}."
        )
    if exporter == importer or not {exporter, importer} <= set(dims):
        raise InputError(
            f"A hub network needs two of the non-time dimensions {quoted(dims, 10)}, not "
            f"{exporter!r} and {importer!r}.",
            say(
                "Name them, as in {exporter}, {importer}.",
                exporter=dims[0],
                importer=dims[1],
            ),
        )
    return dims.index(exporter), dims.index(importer)


def _routed(factors: Array, units: Array, a: Array, b: Array) -> list[Array]:
    """Sum the paths ``a[i, e] * factors[t, e, m, c] * b[j, m] * units[i, j, c]``."""
    reach_out = np.einsum("ijc,jm->imc", units, b)
    reach_in = np.einsum("ijc,ie->jec", units, a)
    return [
        np.einsum("ie,imc,temc->tiec", a, reach_out, factors, optimize=True),
        np.einsum("ie,imc,temc->temc", a, reach_out, factors, optimize=True),
        np.einsum("jm,jec,temc->tmjc", b, reach_in, factors, optimize=True),
    ]


def hub_network(
    record: Record, exporter: str, importer: str, grouped: bool
) -> xr.Dataset:
    """Split the signal into the flows along each link of the network."""
    frame, model = record.frame, record.model
    pair = _positions(record, exporter, importer)
    check_free_names(frame, [EXPORT_HUB, IMPORT_HUB, *FLOWS])
    others = [k for k in range(len(frame.dims)) if k not in pair]
    loadings = [np.nan_to_num(matrix) for matrix in model.loadings]
    # The two country dims pass through unchanged.
    mixing = [
        np.eye(len(a) if grouped else a.shape[1]) if k in pair else a
        for k, a in enumerate(loadings)
    ]

    # A cell's unit undoes scales and weights, and is zero where it has no signal.
    blank, units = model.preparation.blank, np.nan_to_num(model.preparation.unit)
    units = units if blank is None else units * ~blank
    if flows := SelfFlows.absent_from(frame):
        units = units * ~flows.mask(model.sizes)
    # Along the other dims it keeps length 1 unless it varies, since cells can be many.
    shape = [size if k in pair else 1 for k, size in enumerate(model.sizes)]
    units = units * np.ones((1, *shape))
    factors = model.factors
    if grouped:
        matrices = zip(mixing, units.shape[1:], strict=True)
        units = project(
            units,
            [a if n == len(a) else a.sum(axis=0, keepdims=True) for a, n in matrices],
        )
    else:
        reach = sum(model.sizes[j] * model.ranks[k] for j, k in permutations(pair))
        n_values = len(factors) * reach * prod(model.sizes[k] for k in others)
        check_memory(
            2 * n_values, "The hub network", say("Pass {grouped}.", grouped=True)
        )
        factors = expand(factors, mixing)
        if units.size > prod(shape):
            units = np.broadcast_to(units, (1, *model.sizes))

    def flat(block: Array) -> Array:
        moved = np.moveaxis(block, [k + 1 for k in pair], (1, 2))
        return moved.reshape(*moved.shape[:3], -1)

    arrays = _routed(flat(factors), flat(units)[0], *(loadings[k] for k in pair))
    rest = [factor_dim(frame.dims[k]) if grouped else frame.dims[k] for k in others]
    links = [(exporter, EXPORT_HUB), (EXPORT_HUB, IMPORT_HUB), (IMPORT_HUB, importer)]
    units_attr = {"units": frame.attrs["units"]} if "units" in frame.attrs else {}
    if (name := record.settings.transformation) is not None:
        units_attr = {"transformation": name}
    network = xr.Dataset(
        {
            name: frame.wrap(
                values.reshape(
                    *values.shape[:3], *(factors.shape[k + 1] for k in others)
                ),
                (frame.time_dim, *link, *rest),
                name,
                {"long_name": f"flow from {link[0]} to {link[1]}", **units_attr},
            )
            for name, link, values in zip(FLOWS, links, arrays, strict=True)
        }
    )

    def names(k: int, prefix: str) -> Sequence[str]:
        leaders = factor_names(frame, frame.dims[k], model.loadings[k])
        return [f"{prefix}{number} {name}" for number, name in enumerate(leaders, 1)]

    labels = {EXPORT_HUB: names(pair[0], "E"), IMPORT_HUB: names(pair[1], "I")}
    if grouped:
        labels |= {dim: names(k, "G") for dim, k in zip(rest, others, strict=True)}
    return network.assign_coords(labels)


def summed_over(record: Record, runs: Sequence[Array]) -> Record:
    """Give a record with a period for each run of periods, whose factors are their sum."""
    totals = np.array([np.nansum(record.model.factors[run], axis=0) for run in runs])
    frame = record.frame.taken({record.frame.time_dim: np.arange(len(runs))})
    return Record(frame, replace(record.model, factors=totals), record.settings)
