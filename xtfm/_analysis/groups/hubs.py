"""A fit read as flows through export hubs and import hubs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import ConvergenceWarning, InputError, MissingDataWarning, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import quote_items, say
from xtfm._fit.loading_tables import factor_names
from xtfm._fit.new_data import first_cells_text, open_data
from xtfm._fit.record import Record
from xtfm._fit.self_flows import lacking_self_flows
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.data_access import is_sparse
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import (
    Array,
    block_periods,
    by_period,
    spans,
    stored_values,
    zero_missing,
)
from xtfm._linalg.tensor import expand, project
from xtfm._passes.executor import Progress
from xtfm._passes.panel import Panel
from xtfm._preprocess.intensity.step import Intensity
from xtfm._preprocess.self_flows import zero_self_flows
from xtfm._preprocess.step import effects_during

from .coverage import empty_periods
from .fitted_data import if_fitted
from .groups import NO_GROUP, Groups, find_groups
from .membership import Hubs, group_of, memberships
from .names import group_names
from .wording import amount

EXPORT_HUB = "export_hub"
IMPORT_HUB = "import_hub"
#: The variables of a network, from the exporters to the importers.
FLOWS = ("exports", "between_hubs", "imports")
#: The variable for the flows between hubs that their sizes predict.
EXPECTED = "expected"
#: The hub of the labels that are in no group.
REST = "the rest"
#: Summing amounts holds this many copies of a period.
_COPIES_HELD = 6


def _positions(record: Record, exporter: str, importer: str) -> tuple[int, int]:
    dims = record.frame.dims
    for name, stack in record.frame.stacks.items():
        if {exporter, importer} & set(stack.sizes):
            raise InputError(
                f"A hub network needs loadings of {exporter!r} and of {importer!r}, and the "
                f"fit has them only for the stack {name!r}.",
                say("Fit again, and leave those dims out of {stack}."),
            )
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


def _sum_paths(factors: Array, units: Array, a: Array, b: Array) -> list[Array]:
    """Sum ``a[i, e] * factors[t, e, m, c] * b[j, m] * units[i, j, c]`` for each of `FLOWS`.

    A path leads from exporter i through hubs e and m to importer j. The other dims make up c.
    """
    reach_out = np.einsum("ijc,jm->imc", units, b)
    reach_in = np.einsum("ijc,ie->jec", units, a)
    return [
        np.einsum("ie,imc,temc->tiec", a, reach_out, factors, optimize=True),
        np.einsum("ie,imc,temc->temc", a, reach_out, factors, optimize=True),
        np.einsum("jm,jec,temc->tmjc", b, reach_in, factors, optimize=True),
    ]


def cell_units(record: Record) -> Array:
    """Give what undoes each cell's scale and weight, or zero where it has no signal."""
    preprocessing = record.model.preprocessing
    units = np.nan_to_num(preprocessing.unit)
    if preprocessing.cells.has_no_signal is not None:
        units = units * ~preprocessing.cells.has_no_signal
    if self_flows := lacking_self_flows(record):
        units = units * ~self_flows.mask(record.model.sizes)
    return np.asarray(units)


def _flows_by_factor(
    record: Record, pair: tuple[int, int], grouped: bool, runs: Sequence[Array] | None
) -> list[Array]:
    """Split the signal by its factors, in which it is linear."""
    model = record.model
    others = [k for k in range(len(model.sizes)) if k not in pair]
    loadings = [np.nan_to_num(matrix) for matrix in model.loadings]
    # The two country dims pass through unchanged.
    mixing = [
        np.eye(len(a) if grouped else a.shape[1]) if k in pair else a
        for k, a in enumerate(loadings)
    ]
    # Along the other dims the units keep length 1 unless they vary, since cells can be many.
    shape = [size if k in pair else 1 for k, size in enumerate(model.sizes)]
    units = cell_units(record) * np.ones((1, *shape))
    factors = model.factors
    if runs is not None:
        factors = np.array([np.nansum(factors[run], axis=0) for run in runs])
    if grouped:
        sized = zip(mixing, units.shape[1:], strict=True)
        matrices = [
            a if n == len(a) else a.sum(axis=0, keepdims=True) for a, n in sized
        ]
        units = project(units, matrices)
    else:
        n_links = sum(model.sizes[j] * model.ranks[k] for j, k in permutations(pair))
        n_values = len(factors) * n_links * prod(model.sizes[k] for k in others)
        check_memory(
            2 * n_values, "The hub network", say("Pass {grouped}.", grouped=True)
        )
        factors = expand(factors, mixing)
        if units.size > prod(shape):
            units = np.broadcast_to(units, (1, *model.sizes))

    def flatten(block: Array) -> Array:
        moved = np.moveaxis(block, [k + 1 for k in pair], (1, 2))
        return moved.reshape(*moved.shape[:3], -1)

    flows = _sum_paths(
        flatten(factors), flatten(units)[0], *(loadings[k] for k in pair)
    )
    other_sizes = [factors.shape[k + 1] for k in others]
    return [flow.reshape(*flow.shape[:3], *other_sizes) for flow in flows]


def _fitted_amounts(
    record: Record, hubs: Hubs, runs: Sequence[Array] | None, as_signal: bool
) -> list[Array]:
    """Sum the signal, in the data's units, by hub.

    Negative flows count as zero, unless the sums are to be the same `as_signal`.
    """
    model, projector = record.model, record.projector
    is_intensity = model.preprocessing.find(Intensity) is not None
    self_flows = lacking_self_flows(record)
    check_memory(
        _COPIES_HELD * prod(model.sizes),
        "A period of the signal",
        "Group labels and fit again, or pass the data.",
    )

    def block_amounts(periods: Array) -> list[Array]:
        window = replace(
            projector, preprocessing=projector.preprocessing.during(periods)
        )
        span, effects = slice(0, len(periods)), effects_during(model.effects, periods)
        signal = window.signal(model.factors[periods], span, effects)
        if as_signal and self_flows:
            np.copyto(signal, np.nan, where=self_flows.mask(model.sizes))
        flows = zero_missing(signal) if as_signal else np.fmax(signal, 0.0)
        links = hubs.amounts(flows)
        if is_intensity or as_signal:
            possible = np.sign(flows) if is_intensity else 1.0 - np.isnan(signal)
            links.append(hubs.expected(flows, possible, span))
        return links

    def run_amounts(periods: Array) -> list[Array]:
        slices = spans(0, len(periods), block_periods(model.sizes))
        blocks = (block_amounts(periods[span]) for span in slices)
        return list(map(np.concatenate, zip(*blocks, strict=True)))

    if runs is None:
        return run_amounts(np.arange(len(model.factors)))
    totals = ([link.sum(axis=0) for link in run_amounts(run)] for run in runs)
    return list(map(np.array, zip(*totals, strict=True)))


def _possible_cells(frame: Frame, panel: Panel, da: xr.DataArray) -> Array:
    """Mark all cells but the flows from a place to itself, if the data has none."""
    is_held_sparse = isinstance(da, xr.DataArray) and is_sparse(da.variable)
    self_flows = zero_self_flows(frame, replace(panel, is_sparse=is_held_sparse))
    return ~self_flows.mask(panel.sizes) if self_flows else np.array(True)


def _cells_of_fit(record: Record, frame: Frame, panel: Panel) -> Array:
    """Mark the cells in which the fit knows of trade, and warn of flows in the others."""
    cells = record.model.preprocessing.cells
    left_out = np.zeros([1] * len(frame.axes), bool)
    for mask in cells.structural_zeros, cells.has_no_signal:
        left_out = left_out if mask is None else left_out | mask

    def visit(block: Array, span: slice) -> list[Any]:
        lost = block * left_out.astype(float)
        values = stored_values(lost)
        is_lost = values > 0
        where = [first_cells_text(lost, is_lost, span, frame)] if is_lost.any() else []
        return [values[is_lost].sum(), where]

    total, where = panel.scan(visit) if left_out.any() else (0, [])
    if where:
        warn(
            MissingDataWarning(
                f"Flows of {amount(total)} in all are left out, first at {where[0]}, because "
                f"the fitted data had none in those cells.",
                say("Pass {groups}, which counts every flow.", groups="auto"),
            )
        )
    return ~left_out


def _observed_amounts(
    frame: Frame,
    panel: Panel,
    hubs: Hubs,
    runs: Sequence[Array] | None,
    cells: Array,
    with_expected: bool,
) -> list[Array]:
    """Sum the observed values of some cells by hub, and average each run over an ensemble."""
    counted = np.ones([1] * len(frame.axes)) * cells
    shares = None
    if runs is not None:
        shares = np.zeros((len(runs), panel.n_time))
        for row, run in zip(shares, runs, strict=True):
            row[frame.in_each_member(run)] = 1 / frame.n_members

    def visit(block: Array, span: slice) -> list[Any]:
        is_dense = isinstance(block, np.ndarray)
        flows = (zero_missing(block) if is_dense else block) * counted
        possible = counted * ~np.isnan(block) if is_dense else counted
        links = hubs.amounts(flows)
        if with_expected:
            links.append(hubs.expected(flows, possible, span))
        if shares is None:
            return [[link] for link in links]
        return [
            np.array(
                [
                    np.tensordot(row[row > 0], link[row > 0], 1)
                    for row in shares[:, span]
                ]
            )
            for link in links
        ]

    sums = panel.scan(visit)
    return list(sums if runs is not None else map(np.concatenate, sums))


def _hub_names(
    frame: Frame, dim: str, loadings: Array, prefix: str, in_amounts: bool
) -> list[str]:
    """Name each of a dim's hubs by its number and its leading labels."""
    leaders = (group_names if in_amounts else factor_names)(frame, dim, loadings)
    names = [f"{prefix}{number} {name}" for number, name in enumerate(leaders, 1)]
    if in_amounts and memberships(loadings).shape[1] > len(names):
        names.append(REST)
    return names


def group_dim(dim: str) -> str:
    """Name the axis along the groups of a dim that is neither of the two country dims."""
    return f"{dim}_group"


def _group_hubs(groups: Groups) -> tuple[list[str], Array]:
    """Give the names of the hubs and each label's hub. Labels in no group share a last one."""
    names, is_left = list(groups.names), groups.codes == NO_GROUP
    if is_left.any() and REST not in names:
        names.append(REST)
    rest = names.index(REST) if is_left.any() else NO_GROUP
    return names, np.where(is_left, rest, groups.codes)


def hub_network(
    record: Record,
    exporter: str,
    importer: str,
    grouped: bool,
    runs: Sequence[Array] | None = None,
    in_amounts: bool = False,
    da: xr.DataArray | None = None,
    groups: Mapping[str, Groups] | None = None,
    progress: Progress | None = None,
    cells: Array | None = None,
) -> xr.Dataset:
    """Give the flows along each link of the network.

    Each of the `runs` of positions in time, those of `da` if it is given, is summed to one
    period, and averaged over the members of an ensemble. A fit of intensity is always
    `in_amounts`, and so is a network between `groups`. A country dim that these lack, and if
    `grouped` any dim, gets those of `find_groups`, whose support is measured on `da` if it was
    fitted and there is a `progress` to report to. With `cells`, only those of `da` are summed,
    and nothing is expected.
    """
    frame, model = record.frame, record.model
    pair = _positions(record, exporter, importer)
    by_members = groups is not None or model.preprocessing.find(Intensity) is not None
    if da is not None and not by_members:
        raise InputError(
            "Only a fit of intensity sorts countries into hubs, by which data can be summed.",
            say("Pass {groups}, which sorts those of any fit.", groups="auto"),
            say(
                "Or fit with {transformation}, or leave out the data.",
                transformation="intensity",
            ),
        )
    in_amounts = in_amounts or by_members
    variables = [*FLOWS, EXPECTED] if in_amounts else FLOWS
    others = [dim for dim in frame.dims if dim not in (exporter, importer)]
    axes = {exporter: EXPORT_HUB, importer: IMPORT_HUB}
    for dim in others:
        if grouped or dim in (groups or ()):
            axes[dim] = factor_dim(dim) if groups is None else group_dim(dim)
    check_free_names(frame, [EXPORT_HUB, IMPORT_HUB, *variables])

    names, coords = {}, {}
    members: list[Array | None] = [None] * len(frame.dims)
    for dim, axis in axes.items():
        position = frame.position(dim)
        if groups is None:
            loadings = model.loadings[position]
            prefix = {exporter: "E", importer: "I"}.get(dim, "G")
            names[axis] = _hub_names(frame, dim, loadings, prefix, in_amounts)
            codes = group_of(loadings)
        else:
            of_dim = groups.get(dim) or (
                find_groups(record, dim, None, if_fitted(record, da), progress)
                if progress
                else find_groups(record, dim)
            )
            names[axis], codes = _group_hubs(of_dim)
            if of_dim.support is not None:
                coords[f"{dim}_support"] = dim, of_dim.support
        if in_amounts:
            members[position] = np.eye(len(names[axis]))[codes]
            if position in pair or groups is not None:
                coords[f"{dim}_hub"] = dim, np.array(names[axis])[codes]
    if groups is not None:
        check_free_names(frame, [*names, *coords])

    hubs = Hubs(members, pair, must_settle=groups is None)
    if da is not None:
        panel, frame = open_data(record, da, takes_sparse=True)
        if cells is not None:
            counted = cells
        elif groups is None:
            counted = _cells_of_fit(record, frame, panel)
        else:
            counted = _possible_cells(frame, panel, da)
        flows = _observed_amounts(frame, panel, hubs, runs, counted, cells is None)
    else:
        rows = runs and [np.asarray(frame.in_each_member(run)) for run in runs]
        if in_amounts:
            flows = _fitted_amounts(record, hubs, rows, groups is not None)
        else:
            flows = _flows_by_factor(record, pair, grouped, rows)
        if runs is not None:
            flows = [flow / frame.n_members for flow in flows]
    if groups is not None and np.isnan(flows[-1]).any():
        warn(
            ConvergenceWarning(
                f"{EXPECTED!r} is NaN in some periods, whose totals no product of sizes can "
                f"meet. That happens when next to all flows start or end in one country. "
                f"The flows themselves are not affected."
            )
        )
    if groups is not None and runs is None:
        is_empty = model.empty_periods if da is None else empty_periods(panel)
        flows = [np.where(by_period(is_empty, flow), np.nan, flow) for flow in flows]
    if runs is not None:
        periods = np.arange(len(runs)) % record.frame.sizes[frame.time_dim]
        frame = record.member_mean().frame.take_positions({frame.time_dim: periods})

    other_axes = [axes.get(dim, dim) for dim in others]
    between = EXPORT_HUB, IMPORT_HUB
    links = (exporter, EXPORT_HUB), between, (IMPORT_HUB, importer), between
    attrs = {"units": frame.attrs["units"]} if "units" in frame.attrs else {}
    if record.settings.transformation is not None and not in_amounts:
        attrs = {"transformation": record.settings.transformation}
    noun = "flow" if da is None else "observed flow"
    arrays = {}
    for name, link, flow in zip(variables, links, flows, strict=False):
        text = f"{noun} from {link[0]} to {link[1]}"
        if name == EXPECTED:
            text += " that their sizes predict"
        dims = frame.time_dim, *link, *other_axes
        arrays[name] = frame.wrap(flow, dims, name, {"long_name": text, **attrs})
    labelled = {
        name: frame.wrap(values, [dim], name, {}).variable
        for name, (dim, values) in coords.items()
    }
    return xr.Dataset(arrays).assign_coords(names | labelled)
