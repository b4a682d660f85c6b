"""``fit.plot``: choosing what each figure shows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xtfm._analysis.cp.cp import cp
from xtfm._analysis.cp.figures import component_row
from xtfm._analysis.groups.hub_diagram import flow_diagram, ratio_grid
from xtfm._analysis.groups.hubs import (
    EXPECTED,
    EXPORT_HUB,
    FLOWS,
    IMPORT_HUB,
    hub_network,
)
from xtfm._analysis.inference.inference import Inference
from xtfm._analysis.patterns.patterns import COMPONENT, patterns, scale_text
from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError, check_choice, check_keys
from xtfm._base.messages import InPython, say
from xtfm._fit.loading_tables import names_by_dim
from xtfm._fit.record import Record
from xtfm._labels.geography import lon_lat_coords
from xtfm._linalg.blocks import Array
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._plot import figures
from xtfm._plot.axes import checked_axes
from xtfm._plot.maps import pattern_map, shape_of
from xtfm._preprocess.intensity.step import Intensity

_MAX_MAP_LABELS = 40
_MAX_BARS = 48
_CANCELLED = 1e-4


def _map_layout(
    lon_lat_coords: Mapping[str, xr.Variable],
) -> tuple[tuple[float, float], int]:
    """Give the inches of one map, and the number of maps in a row."""
    shape = shape_of(lon_lat_coords)
    width, columns = (10.0, 1) if shape > 2.5 else (5.0, 2)
    return (width, min(5.0, 0.9 + (width - 1.6) / shape)), columns


def _loading_height(
    record: Record, dim: str, max_labels: int, lines_each: float = 1
) -> float:
    """Give the inches that a dim's loadings need."""
    labels = figures.unwrapped(record.frame.labels(dim))
    if figures.is_continuous(labels):
        return 4.0
    return max(2.6, 1.0 + 0.17 * lines_each * min(len(labels), max_labels))


def _selected(
    ds: xr.Dataset, sel: Mapping[str, Any] | None, dims: Sequence[str]
) -> xr.Dataset:
    check_keys("sel", sel or (), dims)
    try:
        return ds.sel(sel or {})
    except KeyError as error:
        raise InputError(
            say("{sel} names a label that the fit does not have.", sel=sel)
        ) from error


def _hub_totals(
    record: Record, exporter: str, importer: str, sel: Mapping[str, Any]
) -> xr.Dataset:
    """Sum the hub network over all periods and other labels that are selected."""
    alone = record.member_mean()
    frame, factors = alone.frame, alone.model.factors
    time_dim, nodes = frame.time_dim, [exporter, EXPORT_HUB, IMPORT_HUB, importer]
    dims = [dim for dim in frame.axes if dim not in nodes]
    # Periods are summed first, since the flows of all of them can be very many.
    numbers = frame.wrap(np.arange(len(factors)), [time_dim], "period", {})
    by_time = {dim: label for dim, label in sel.items() if dim == time_dim}
    periods = _selected(numbers.to_dataset(name=EXPORT_HUB), by_time, dims)[
        EXPORT_HUB
    ].values.ravel()
    if not len(periods):
        raise InputError(say("{sel} selects no period of the fit.", sel=dict(sel)))
    network = hub_network(record, exporter, importer, False, [periods])
    cancels = abs(np.nansum(factors[periods], axis=0)).sum() < _CANCELLED * np.nansum(
        abs(factors[periods])
    )
    if cancels and EXPECTED not in network:
        raise InputError(
            "The flows are deviations from a mean, and sum to nothing.",
            InPython(
                f"Select one period, as in sel={{{time_dim!r}: da[{time_dim!r}].values[-1]}}."
            ),
        )
    network = _selected(network, {dim: sel[dim] for dim in sel.keys() - by_time}, dims)
    return network.sum(
        [dim for dim in network.dims if dim not in nodes], keep_attrs=True
    )


def _with_notes(title: str, notes: Iterable[Any]) -> str:
    chosen = ", ".join(figures.short(note, 40) for note in notes)
    return f"{title}: {chosen}" if chosen else title


def _bounds(intervals: xr.Dataset, estimate: Array) -> tuple[Array, Array]:
    given = intervals["estimate"].to_numpy()
    if given.shape != estimate.shape or not np.allclose(
        given, estimate, equal_nan=True
    ):
        raise InputError(
            say("{inference} is of another fit or rotation."),
            InPython("Pass this fit's inference(da)."),
        )
    return intervals["lower"].to_numpy(), intervals["upper"].to_numpy()


@dataclass(frozen=True, eq=False, repr=False)
class FitPlots:
    """The figures of a fit, as ``fit.plot``. They need the extra ``plot``.

    Each method draws on `ax` or on a new pyplot figure, and returns the Axes.

    Examples
    --------
    >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
    >>> fit.plot.loadings("exporter").figure.savefig("exporters.png")
    """

    _record: Record

    def _dims(self, dim: str | None) -> dict[str, int]:
        frame = self._record.frame
        return {
            name: frame.position(name)
            for name in (frame.dims if dim is None else [dim])
        }

    def loadings(
        self,
        dim: str | None = None,
        *,
        kind: Literal["heatmap", "bars"] | None = None,
        inference: Inference | None = None,
        max_labels: int | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw loadings as a heat map, or as bars with intervals.

        Parameters
        ----------
        dim : str, optional
            The default is every dim, side by side.
        kind : {"heatmap", "bars"}, optional
            The default is bars if `inference` is given. Along a long numeric dim, such
            as latitude, bars become lines.
        inference : Inference, optional
            Adds its intervals to the bars.
        max_labels : int, optional
            Of a longer dim, show the labels with the largest loadings. The default is
            40 for a heat map, and fewer for bars. A numeric dim is shown whole.
        ax : Axes or sequence of Axes, optional
            One for each dim that is drawn.

        Returns
        -------
        Axes, or an array of them if several dims are drawn

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> fit.plot.loadings("importer", kind="bars").get_title()
        'Loadings of importer (the largest 12 of 22)'
        """
        record, dims = self._record, self._dims(dim)
        kind = kind or ("heatmap" if inference is None else "bars")
        check_choice("kind", kind, ("heatmap", "bars"))
        if kind == "heatmap" and inference is not None:
            raise InputError(
                "A heat map cannot show intervals.", say("Pass {kind}.", kind="bars")
            )
        rank = max(record.model.ranks[k] for k in dims.values())
        default = (
            _MAX_MAP_LABELS
            if kind == "heatmap"
            else max(rank, _MAX_BARS // max(2, rank))
        )
        limit = (
            default
            if max_labels is None
            else check_whole_number("max_labels", max_labels)
        )
        lines = 1 if kind == "heatmap" else max(1, 0.55 * rank)
        height = max(_loading_height(record, name, limit, lines) for name in dims)
        intervals = None if inference is None else inference.loadings
        axes = checked_axes(ax, len(dims), (5.2, height))
        for own, (name, k) in zip(axes, dims.items(), strict=True):
            labels = figures.unwrapped(record.frame.labels(name))
            values = record.model.loadings[k].copy()
            factors = record.frame.factor_labels(name, values.shape[1])
            if kind == "heatmap":
                figures.loading_map(own, name, labels, factors, values, limit)
            else:
                bounds = None if intervals is None else _bounds(intervals[name], values)
                figures.loading_bars(own, name, labels, factors, values, bounds, limit)
        return axes[0] if len(axes) == 1 else np.array(axes)

    def factors(
        self, *, count: int = 6, inference: Inference | None = None, ax: Any = None
    ) -> Any:
        """Draw the largest factors over time, named by their leading labels.

        Parameters
        ----------
        count : int
            How many, by second moment.
        inference : Inference, optional
            Adds its intervals as bands.
        ax : Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> len(xtfm.datasets.food_trade().tfm.fit(r=3).plot.factors(count=4).lines)
        4
        """
        record = self._record.member_mean()
        frame, model = record.frame, record.model
        if inference is not None and record is not self._record:
            raise InputError(
                "The figure shows the mean of an ensemble's members, which has no intervals.",
                InPython(
                    "Leave out inference, or draw one member of inference.factors with xarray."
                ),
            )
        count, dates = check_whole_number("count", count), frame.labels(frame.time_dim)
        bounds = None
        if inference is not None:
            intervals = inference.factors
            if frame.time_dim in frame.indexes:
                intervals = intervals.reindex({frame.time_dim: dates})
            bounds = _bounds(intervals, model.factors)
        names = names_by_dim(self._record)
        [own] = checked_axes(ax, 1, (10, 3.8))
        figures.factor_lines(own, dates, model.factors, bounds, names, count)
        if record is not self._record:
            own.set_title(f"{own.get_title()}: the mean of the members")
        return own

    def eigenvalues(self, dim: str | None = None, *, ax: Any = None) -> Any:
        """Draw the leading eigenvalues, with the chosen rank.

        Parameters
        ----------
        dim : str, optional
            The default is every dim, side by side.
        ax : Axes or sequence of Axes, optional
            One for each dim that is drawn.

        Returns
        -------
        Axes, or an array of them if several dims are drawn

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=3).plot.eigenvalues().shape
        (3,)
        """
        model, dims = self._record.model, self._dims(dim)
        axes = checked_axes(ax, len(dims), (3.6, 3.0))
        for own, (name, k) in zip(axes, dims.items(), strict=True):
            figures.scree(own, name, model.eigenvalues[k], model.ranks[k])
        return axes[0] if len(axes) == 1 else np.array(axes)

    @with_options
    def patterns(
        self,
        n: option.PatternCount = None,
        kind: option.PatternKind = "unit",
        rotation: option.PatternRotation = None,
        *,
        da: xr.DataArray | None = None,
        sel: Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the leading `TensorFactorFit.patterns` as maps.

        Latitude and longitude may be dims, 2-D coordinates of a curved grid, or the
        places of stations.

        Parameters
        ----------
        da : DataArray, optional
            The data, for correlations.
        sel : mapping, optional
            One label of each other dim, as in ``{"level": 500}``.
        ax : Axes or sequence of Axes, optional
            One for each pattern.

        Returns
        -------
        Axes, or an array of them if several patterns are drawn

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> field.tfm.fit(r=2, center=True).plot.patterns(2)[0].get_title()
        'Pattern 1: ...% of the variance'
        """
        frame = self._record.frame
        if not (where := lon_lat_coords(frame)):
            raise InputError(
                "A map needs a latitude and a longitude among the coordinates.",
                InPython(
                    "Name them 'lat' and 'lon', or draw fit.patterns()['pattern'] with xarray."
                ),
            )
        mapped = {dim for variable in where.values() for dim in variable.dims}
        others = [dim for dim in frame.dims if dim not in mapped]
        found = _selected(patterns(self._record, n, kind, rotation, da), sel, others)
        found = found.squeeze([dim for dim in others if found.sizes.get(dim) == 1])
        if rest := [dim for dim in others if dim in found.dims]:
            example = {dim: frame.labels(dim).tolist()[0] for dim in rest}
            raise InputError(
                "A map shows one label of each other dim.",
                say("Pass {sel}.", sel=example),
            )
        axes = checked_axes(ax, found.sizes[COMPONENT], *_map_layout(where))
        for at, own in enumerate(axes):
            name = "Rotated pattern" if rotation else "Pattern"
            title = f"{name} {at + 1}: {found['share'].values[at]:.1%} of the variance"
            pattern_map(
                own,
                found["pattern"].variable[at],
                where,
                title,
                scale_text(found, kind),
            )
        return axes[0] if len(axes) == 1 else np.array(axes)

    @with_options
    def shares(
        self,
        n: option.PatternCount = None,
        rotation: option.PatternRotation = None,
        *,
        ax: Any = None,
    ) -> Any:
        """Draw each pattern's share of the variance, with North's error.

        Patterns whose error bars overlap are mixed up with each other.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> field.tfm.fit(r=2, center=True).plot.shares().get_xlabel()
        'pattern'
        """
        found = patterns(self._record, n, rotation=rotation)
        [own] = checked_axes(ax, 1, (4.8, 3.2))
        figures.share_bars(own, found["share"].values, found["share_error"].values)
        return own

    def hub_network(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        sel: Mapping[str, Any] | None = None,
        max_labels: int = 10,
        ax: Any = None,
    ) -> Any:
        """Draw the flows from exporters through the hubs to importers.

        Ribbons show the flows of `TensorFactorFit.hub_network`, summed over all periods
        and commodities that are selected. Negative flows are not drawn.

        Parameters
        ----------
        exporter, importer : str
            The two country dims.
        sel : mapping, optional
            Labels to select, as in ``{"time": "2023", "commodity": "cereals"}``.
        max_labels : int
            The number of countries named on each side; the rest share one node.
        ax : Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> fit.plot.hub_network(sel={"commodity": "cereals"}).get_title()
        'Flows through the hubs: cereals'
        """
        limit, nodes = (
            check_whole_number("max_labels", max_labels),
            [exporter, EXPORT_HUB, IMPORT_HUB, importer],
        )
        totals = _hub_totals(self._record, exporter, importer, sel or {})
        labels = [totals.get_index(dim) for dim in nodes]
        titles = [exporter, "export hub", "import hub", importer]
        [own] = checked_axes(ax, 1, (10, 5.5))
        flow_diagram(
            own, labels, [totals[name].to_numpy() for name in FLOWS], titles, limit
        )
        notes = list((sel or {}).values())
        if name := totals[FLOWS[0]].attrs.get("transformation"):
            notes.append(f"on the {name} scale")
        own.set_title(_with_notes("Flows through the hubs", notes), **figures.PLAIN)
        return own

    def hub_intensity(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        da: xr.DataArray | None = None,
        sel: Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw which hubs trade more, or less, than their sizes predict.

        Each number is ``between_hubs`` over ``expected`` of `TensorFactorFit.hub_network`, both
        summed over all that is selected. It needs a fit with ``transformation="intensity"``.

        Parameters
        ----------
        exporter, importer : str
            The two country dims.
        da : DataArray, optional
            The data, to show its flows in place of the signal's.
        sel : mapping, optional
            Labels to select, as in ``{"time": "2023", "commodity": "cereals"}``.
        ax : Axes, optional

        Returns
        -------
        Axes

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=4, transformation="intensity")
        >>> fit.plot.hub_intensity(sel={"time": "2023"}).get_title()
        'Fitted trade over what sizes predict: 2023'
        """
        if not self._record.model.preprocessing.find(Intensity):
            raise InputError(
                "This fit does not know what the hubs' sizes predict.",
                say("Fit with {transformation}.", transformation="intensity"),
            )
        if da is None:
            title, totals = (
                "Fitted trade",
                _hub_totals(self._record, exporter, importer, sel or {}),
            )
        else:
            network = hub_network(self._record, exporter, importer, False, da=da)[
                [FLOWS[1], EXPECTED]
            ]
            others = [
                str(dim) for dim in network.dims if dim not in (EXPORT_HUB, IMPORT_HUB)
            ]
            network = _selected(network, sel, others)
            title, totals = (
                "Trade",
                network.sum([dim for dim in others if dim in network.dims]),
            )
        ratios = totals[FLOWS[1]] / totals[EXPECTED].where(totals[EXPECTED] > 0)
        rows, columns = ratios.shape
        [own] = checked_axes(ax, 1, (3.2 + 0.7 * columns, 2.2 + 0.45 * rows))
        ratio_grid(own, ratios.to_pandas())
        own.set_title(
            _with_notes(f"{title} over what sizes predict", (sel or {}).values()),
            **figures.PLAIN,
        )
        return own

    @with_options
    def cp(self, n: option.ComponentCount = 4, *, ax: Any = None) -> Any:
        """Draw the components of `TensorFactorFit.cp`: a row for each, with its leading labels.

        Parameters
        ----------
        ax : sequence of Axes, optional
            For each component, one for each dim and one for its series.

        Returns
        -------
        An array of Axes, with a row for each component

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=4, transformation="sqrt").plot.cp(2).shape
        (2, 4)
        """
        frame, found = self._record.frame, cp(self._record, n)
        columns = len(frame.dims) + 1
        axes = np.reshape(
            checked_axes(ax, n * columns, (2.9, 1.6), columns), (n, columns)
        )
        scores = (
            found["score"]
            if frame.ensemble_dim is None
            else found["score"].mean(frame.ensemble_dim)
        )
        for at, row in enumerate(axes):
            one = found.isel({COMPONENT: at})
            loadings = {
                dim: (frame.labels(dim), one[f"{dim}_loadings"].values)
                for dim in frame.dims
            }
            series = frame.labels(frame.time_dim), scores.values[:, at]
            facts = one["share"].item(), one["stability"].item(), one["stable"].item()
            component_row(row, at + 1, loadings, series, *facts)
        return axes

    def __repr__(self) -> str:
        names = (name for name in vars(type(self)) if not name.startswith("_"))
        return "Figures: " + ", ".join(f".{name}()" for name in names)
