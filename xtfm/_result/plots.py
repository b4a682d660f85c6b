"""``fit.plot``, whose methods forward to the features' figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import xarray as xr

from xtfm._analysis.cp.figures import plot_cp
from xtfm._analysis.inference.inference import Inference
from xtfm._analysis.patterns.figures import plot_patterns, plot_shares
from xtfm._base.errors import InputError
from xtfm._base.messages import say
from xtfm._fit.record import Record
from xtfm._labels.geography import vertical_sign
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._plot.fit_figures import plot_eigenvalues, plot_factors
from xtfm._plot.loading_figures import plot_loadings
from xtfm._plot.stack_figures import plot_beside, stack_panels

from .hub_plots import HubPlots
from .plot_groups import row_groups


@dataclass(frozen=True, eq=False, repr=False)
class FitPlots(HubPlots):
    """The figures of a fit, as ``fit.plot``. They need the extra ``plot``.

    Each method draws on `ax` or on a new pyplot figure, and returns the Axes.

    Examples
    --------
    >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
    >>> fit.plot.loadings("exporter").figure.savefig("exporters.png")
    """

    _record: Record

    def loadings(
        self,
        dim: str | None = None,
        *,
        kind: Literal["heatmap", "bars"] | None = None,
        factors: int | str | Sequence[int | str] | None = None,
        groups: Literal["auto"]
        | xr.Dataset
        | xr.DataArray
        | Mapping[Any, Any]
        | None = "auto",
        inference: Inference | None = None,
        max_labels: int | None = None,
        full_names: bool = True,
        sel: Mapping[str, Any] | None = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw loadings as a heat map, or as bars with intervals.

        A stacked dim has a panel for each factor: a map, a section, or a heat map of its two
        dims. With `kind`, `max_labels` or groups of your own, its cells are rows instead.

        Parameters
        ----------
        dim : str, optional
            The default is every dim, side by side.
        kind : {"heatmap", "bars"}, optional
            The default is bars if `factors` or `inference` is given. Along a long numeric
            dim, such as latitude, bars become lines.
        factors : int, str or a sequence of them, optional
            The numbers or names of some factors of `dim`. As bars, each has a panel.
        groups : "auto", None, Dataset, DataArray or dict
            "auto" sorts a heat map by group, unless the labels are numbers or dates in
            order. None keeps the data's order. The result of `TensorFactorFit.groups`, or
            a group's name for each label, also sorts bars, and a dagger marks members with
            little support. For several dims, pass a dict of these by dim.
        inference : Inference, optional
            Adds its intervals to the bars. A map has dots where they exclude zero.
        max_labels : int, optional
            Of a longer dim, show the labels with the largest loadings. The default is
            60, or as many as fit on `ax`, and fewer for the bars of all factors. A numeric
            dim is shown whole.
        full_names : bool
            Name the rows by the coordinate ``{dim}_name``, if there is one.
        sel : mapping, optional
            Labels of the dims in a stack, as in ``{"level": 500}``.
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
        ax : Axes or sequence of Axes, optional
            One for each panel.

        Returns
        -------
        Axes, or an array of them if there are several panels

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> print(fit.plot.loadings("importer", kind="bars").get_title())
        Loadings of importer, 2002 to 2023
        (the largest 12 of 22)
        >>> fit.plot.loadings("importer", factors=[1, 3], width=3.5).shape
        (2,)
        """
        record, frame = self._record, self._record.frame
        dims = frame.dims if dim is None else [frame.dims[frame.position(dim)]]

        def as_rows(
            dim: str | None, kind: str | None, width: float | None, ax: Any
        ) -> Any:
            kind = kind or (
                "heatmap" if inference is None and factors is None else "bars"
            )
            rows = row_groups(record, dim, groups, kind == "heatmap")
            shown = inference, max_labels, full_names
            return plot_loadings(record, dim, kind, factors, rows, *shown, width, ax)

        wants_rows = (
            kind is not None
            or max_labels is not None
            or not (groups is None or isinstance(groups, str))
            or (factors is not None and len(dims) > 1)
        )
        stacks = {
            name: stack_panels(record, name, factors, inference, sel)
            for name in dims
            if name in frame.stacks and not wants_rows
        }
        if panels := [panel for stack in stacks.values() for panel in stack]:
            sides = [
                partial(
                    as_rows, name, "bars" if vertical_sign(frame, name) else None, None
                )
                for name in dims
                if not stacks.get(name)
            ]
            return plot_beside(panels, sides, width, ax)
        if sel:
            raise InputError(
                say(
                    "{sel} is for the maps of a stacked dim, and this figure has none.",
                    sel=sel,
                ),
                say("Leave it out."),
            )
        return as_rows(dim, kind, width, ax)

    def factors(
        self,
        *,
        factors: Any = None,
        count: int = 6,
        inference: Inference | None = None,
        width: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the largest factors over time, named by their leading labels.

        Parameters
        ----------
        factors : list of tuples, or dict, optional
            The series to draw, each in a panel. A tuple has a factor's number or name for
            each dim. A dict, such as ``{"exporter": [1, 2]}``, limits some dims to those
            factors, and the largest `count` of their series are drawn.
        count : int
            How many, by second moment.
        inference : Inference, optional
            Adds its intervals as bands.
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
        ax : Axes or sequence of Axes, optional
            One for each panel.

        Returns
        -------
        Axes, or an array of them if there are several panels

        Examples
        --------
        >>> len(xtfm.datasets.food_trade().tfm.fit(r=3).plot.factors(count=4).lines)
        4
        """
        return plot_factors(self._record, factors, count, inference, width, ax)

    def eigenvalues(
        self, dim: str | None = None, *, width: float | None = None, ax: Any = None
    ) -> Any:
        """Draw the leading eigenvalues, with the chosen rank.

        Parameters
        ----------
        dim : str, optional
            The default is every dim, side by side.
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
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
        return plot_eigenvalues(self._record, dim, width, ax)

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

        Latitude and longitude may be dims, 2-D coordinates of a curvilinear grid, or the
        places of stations. Any two other dims make a section or a heat map.

        Parameters
        ----------
        da : DataArray, optional
            The data, for correlations.
        sel : mapping, optional
            One label of each other dim, as in ``{"level": 500}``, or ``{"lon": 180}`` for a
            section. Float labels are matched to the nearest.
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
        return plot_patterns(self._record, n, kind, rotation, da, sel, ax)

    @with_options
    def shares(
        self,
        n: option.PatternCount = None,
        rotation: option.PatternRotation = None,
        *,
        width: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw each pattern's share of the variance, with North's error.

        Patterns whose error bars overlap are mixed up with each other.

        Parameters
        ----------
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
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
        return plot_shares(self._record, n, rotation, width, ax)

    @with_options
    def cp(
        self,
        n: option.ComponentCount = 4,
        *,
        width: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the components of `TensorFactorFit.cp`: a row for each, with its leading labels.

        Parameters
        ----------
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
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
        return plot_cp(self._record, n, width, ax)

    def __repr__(self) -> str:
        names = (name for name in dir(self) if not name.startswith("_"))
        return "Figures: " + ", ".join(f".{name}()" for name in names)
