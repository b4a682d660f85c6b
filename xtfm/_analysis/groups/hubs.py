"""A fit read as flows through export hubs and import hubs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from math import prod

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.memory import check_memory
from xtfm._base.messages import quote_items, say
from xtfm._fit.apply import open_data
from xtfm._fit.loading_tables import factor_names
from xtfm._fit.model import Model
from xtfm._fit.record import Record
from xtfm._fit.self_flows import lacking_self_flows
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array, block_periods, spans, zero_missing
from xtfm._linalg.tensor import expand, project
from xtfm._preprocess.intensity.step import Intensity
from xtfm._preprocess.step import effects_during

from .membership import Hubs, group_of, memberships
from .names import group_names

EXPORT_HUB, IMPORT_HUB = "export_hub", "import_hub"
FLOWS = ("exports", "between_hubs", "imports")
EXPECTED, REST = "expected", "the rest"
#: Summing amounts holds this many copies of a period.
_COPIES_HELD = 6


def _positions(record: Record, exporter: str, importer: str) -> tuple[int, int]:
    dims = record.frame.dims
    if len(dims) < 2:
        raise InputError(
            f"A hub network needs two non-time dimensions, and the fit has only {dims[0]!r}."
        )
    if exporter == importer or not {exporter, importer} <= set(dims):
        raise InputError(
            f"A hub network needs two of the non-time dimensions {quote_items(dims, 10)}, not "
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


def _summed(values: Array, runs: Sequence[Array] | None) -> Array:
    return (
        values
        if runs is None
        else np.array([np.nansum(values[run], axis=0) for run in runs])
    )


def _along_paths(
    record: Record, pair: tuple[int, int], grouped: bool, runs: Sequence[Array] | None
) -> list[Array]:
    """Split the signal by its factors, in which it is linear."""
    frame, model = record.frame, record.model
    others = [k for k in range(len(frame.dims)) if k not in pair]
    loadings = [np.nan_to_num(matrix) for matrix in model.loadings]
    # The two country dims pass through unchanged.
    mixing = [
        np.eye(len(a) if grouped else a.shape[1]) if k in pair else a
        for k, a in enumerate(loadings)
    ]

    # A cell's unit undoes scales and weights, and is zero where it has no signal.
    blank, units = (
        model.preprocessing.cells.has_no_signal,
        np.nan_to_num(model.preprocessing.unit),
    )
    units = units if blank is None else units * ~blank
    if flows := lacking_self_flows(record):
        units = units * ~flows.mask(model.sizes)
    # Along the other dims it keeps length 1 unless it varies, since cells can be many.
    shape = [size if k in pair else 1 for k, size in enumerate(model.sizes)]
    units = units * np.ones((1, *shape))
    factors = _summed(model.factors, runs)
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
    return [
        x.reshape(*x.shape[:3], *(factors.shape[k + 1] for k in others)) for x in arrays
    ]


def _hubs(model: Model, pair: tuple[int, int], grouped: bool) -> Hubs:
    return Hubs(
        [
            memberships(a) if grouped or k in pair else None
            for k, a in enumerate(model.loadings)
        ],
        pair,
    )


def _fitted_amounts(
    record: Record, pair: tuple[int, int], grouped: bool, runs: Sequence[Array] | None
) -> list[Array]:
    """Sum the signal, in the data's units, by hub. Negative flows count as zero."""
    model, projector, hubs = (
        record.model,
        record.projector,
        _hubs(record.model, pair, grouped),
    )
    check_memory(
        _COPIES_HELD * prod(model.sizes),
        "A period of the signal",
        "Group labels and fit again, or pass the data.",
    )

    def of_block(periods: Array) -> list[Array]:
        own, span = (
            replace(projector, preprocessing=projector.preprocessing.during(periods)),
            slice(0, len(periods)),
        )
        flows = np.fmax(
            own.signal(
                model.factors[periods], span, effects_during(model.effects, periods)
            ),
            0.0,
        )
        links = hubs.amounts(flows)
        if model.preprocessing.find(Intensity):
            links.append(hubs.expected(flows, np.sign(flows), span))
        return links

    def of_run(periods: Array) -> list[Array]:
        blocks = (
            of_block(periods[span])
            for span in spans(0, len(periods), block_periods(model.sizes))
        )
        return list(map(np.concatenate, zip(*blocks, strict=True)))

    if runs is None:
        return of_run(np.arange(len(model.factors)))
    totals = ([part.sum(axis=0) for part in of_run(run)] for run in runs)
    return list(map(np.array, zip(*totals, strict=True)))


def _observed_amounts(
    record: Record, pair: tuple[int, int], grouped: bool, da: xr.DataArray
) -> tuple[list[Array], Frame]:
    """Sum the data's observed cells by hub."""
    if not record.model.preprocessing.find(Intensity):
        raise InputError(
            "Only a fit of intensity sorts countries into hubs, by which data can be summed.",
            say(
                "Fit with {transformation}, or leave out the data.",
                transformation="intensity",
            ),
        )
    panel, frame = open_data(record, da, takes_sparse=True)
    hubs, preprocessing = _hubs(record.model, pair, grouped), record.model.preprocessing
    cells = np.ones([1] * len(frame.axes))
    for left_out in (
        preprocessing.cells.structural_zeros,
        preprocessing.cells.has_no_signal,
    ):
        cells = cells if left_out is None else cells * ~left_out

    def visit(block: Array, span: slice) -> list[list[Array]]:
        is_dense = isinstance(block, np.ndarray)
        flows = (zero_missing(block) if is_dense else block) * cells
        possible = cells * ~np.isnan(block) if is_dense else cells
        return [
            [part]
            for part in (*hubs.amounts(flows), hubs.expected(flows, possible, span))
        ]

    return list(map(np.concatenate, panel.scan(visit))), frame


def hub_network(
    record: Record,
    exporter: str,
    importer: str,
    grouped: bool,
    runs: Sequence[Array] | None = None,
    in_amounts: bool = False,
    da: xr.DataArray | None = None,
) -> xr.Dataset:
    """Give the flows along each link of the network.

    With `runs` of positions in time, there is a period for each run, which is its sum, and for
    an ensemble the members' mean. Only a fit of intensity is `in_amounts` unasked.
    """
    frame, model = record.frame, record.model
    pair, in_amounts = (
        _positions(record, exporter, importer),
        in_amounts or model.preprocessing.find(Intensity) is not None,
    )
    check_free_names(frame, [EXPORT_HUB, IMPORT_HUB, *FLOWS, *[EXPECTED] * in_amounts])
    periods = (
        None
        if runs is None
        else [np.asarray(frame.in_each_member(run)) for run in runs]
    )
    if da is None:
        arrays = (_fitted_amounts if in_amounts else _along_paths)(
            record, pair, grouped, periods
        )
    else:
        arrays, frame = _observed_amounts(record, pair, grouped, da)
    if runs is not None:
        arrays = [x / frame.n_members for x in arrays]
        frame = record.member_mean().frame.take_positions(
            {frame.time_dim: np.arange(len(runs))}
        )

    others = [k for k in range(len(frame.dims)) if k not in pair]
    rest = [factor_dim(frame.dims[k]) if grouped else frame.dims[k] for k in others]
    links = [
        (exporter, EXPORT_HUB),
        (EXPORT_HUB, IMPORT_HUB),
        (IMPORT_HUB, importer),
        (EXPORT_HUB, IMPORT_HUB),
    ]
    attrs = {"units": frame.attrs["units"]} if "units" in frame.attrs else {}
    if record.settings.transformation is not None and not in_amounts:
        attrs = {"transformation": record.settings.transformation}
    network = xr.Dataset()
    for name, link, values in zip((*FLOWS, EXPECTED), links, arrays, strict=False):
        text = (
            "observed " * (da is not None)
            + f"flow from {link[0]} to {link[1]}"
            + " that their sizes predict" * (name == EXPECTED)
        )
        network[name] = frame.wrap(
            values, (frame.time_dim, *link, *rest), name, {"long_name": text, **attrs}
        )

    def names(k: int, prefix: str) -> Sequence[str]:
        leaders = (group_names if in_amounts else factor_names)(
            frame, frame.dims[k], model.loadings[k]
        )
        hubs = [f"{prefix}{number} {name}" for number, name in enumerate(leaders, 1)]
        has_rest = in_amounts and memberships(model.loadings[k]).shape[1] > len(hubs)
        return hubs + [REST] * has_rest

    labels = {EXPORT_HUB: names(pair[0], "E"), IMPORT_HUB: names(pair[1], "I")}
    if grouped:
        labels |= {dim: names(k, "G") for dim, k in zip(rest, others, strict=True)}
    network = network.assign_coords(labels)
    if in_amounts:
        for k, dim, hub in zip(
            pair, (exporter, importer), (EXPORT_HUB, IMPORT_HUB), strict=True
        ):
            network.coords[f"{dim}_hub"] = (
                dim,
                network[hub].values[group_of(model.loadings[k])],
            )
    return network
