"""Loadings window by window."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtfm._analysis.window_warnings import WindowWarnings
from xtfm._base.arguments import check_whole_number
from xtfm._base.errors import InputError, MissingDataWarning, warn
from xtfm._base.messages import abridge, say
from xtfm._base.paths import PathLike
from xtfm._base.tables import Tabular
from xtfm._base.threads import single_threaded_blas
from xtfm._estimate.projected import Bases
from xtfm._export.datasets import write_netcdf
from xtfm._fit.fitting import Fitter
from xtfm._fit.loading_tables import factor_names
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame, factor_dim
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import nearest_orthonormal, subspace_distance
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.executor import Progress
from xtfm._passes.progress_bar import progress_bar
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import shorten_label
from xtfm._plot.label_texts import distinct_labels
from xtfm._plot.layout import finish
from xtfm._preprocess.labelled_data import LabelledData
from xtfm._preprocess.sample import Sample
from xtfm._ranks.choice import RankChoice

from .figures import loading_paths


@dataclass(frozen=True, eq=False, repr=False)
class RollingFit(Tabular):
    """Loadings for each window of time, as returned by `rolling_fit`.

    Examples
    --------
    >>> rolling = xtfm.datasets.food_trade().tfm.rolling_fit(r=3, window=10)
    >>> dict(rolling.loadings["exporter"].sizes)
    {'time': 13, 'exporter': 22, 'exporter_factor': 3}
    """

    #: Its dates are the last of each window.
    _frame: Frame
    _window: int
    #: The whole sample's loadings.
    _whole: dict[str, Array]
    _loadings: dict[str, Array]
    _distances: dict[str, Array]

    @property
    def ranks(self) -> dict[str, int]:
        """The number of factors of each dim."""
        return {dim: whole.shape[1] for dim, whole in self._whole.items()}

    @property
    def loadings(self) -> dict[str, xr.DataArray]:
        """For each dim, ``(time_dim, dim, factor dim)``, dated by each window's last period."""
        return {
            dim: self._frame.wrap(
                values.copy(),
                (self._frame.time_dim, dim, factor_dim(dim)),
                "loadings",
                {"long_name": f"loadings of {dim}"},
            )
            for dim, values in self._loadings.items()
        }

    @property
    def distance(self) -> dict[str, xr.DataArray]:
        """For each dim, each window's `subspace_distance` from the whole sample's loadings."""
        attrs = {"long_name": "distance from the whole sample's loadings"}
        return {
            dim: self._frame.wrap(
                values.copy(), [self._frame.time_dim], "distance", attrs
            )
            for dim, values in self._distances.items()
        }

    def plot(
        self,
        dim: str | None = None,
        *,
        max_labels: int = 6,
        width: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw which labels join and leave each factor. It needs the extra ``plot``.

        Parameters
        ----------
        dim : str, optional
            The default is the first non-time dim.
        max_labels : int
            Half are the labels with the largest loadings, and half those that move most.
            A long numeric dim, such as latitude, is shown whole.
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
        ax : Axes or sequence of Axes, optional
            One for each factor.

        Returns
        -------
        Axes, or an array of them if there are several factors

        Examples
        --------
        >>> rolling = xtfm.datasets.food_trade().tfm.rolling_fit(r=3, window=10)
        >>> rolling.plot("importer")[0].get_title()
        'importer 1: MEX'
        """
        frame, limit = self._frame, check_whole_number("max_labels", max_labels)
        dim = frame.dims[0 if dim is None else frame.position(dim)]
        axes = resolve_axes(ax, self.ranks[dim], (5.4, 2.8), 2, width)
        names = distinct_labels(factor_names(frame, dim, self._whole[dim]), 44)
        titles = [
            f"{shorten_label(dim)} {k}: {name}" for k, name in enumerate(names, 1)
        ]
        loading_paths(
            axes, titles, frame, dim, self._loadings[dim], limit, self._window
        )
        return finish(axes)

    def to_dataset(self) -> xr.Dataset:
        """Give ``{dim}_loadings`` and ``{dim}_distance`` for each dim.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> rolling = xtfm.datasets.food_trade().tfm.rolling_fit(r=3, window=10)
        >>> rolling.to_dataset().attrs["window"]
        10
        """
        arrays = {f"{dim}_loadings": array for dim, array in self.loadings.items()}
        arrays |= {f"{dim}_distance": array for dim, array in self.distance.items()}
        check_free_names(self._frame, list(arrays))
        attrs = {"title": self._title(), "window": self._window}
        return xr.Dataset(arrays, attrs=attrs)

    def to_netcdf(self, path: PathLike) -> None:
        """Save `to_dataset`, for xarray to open. An old file survives a failed save.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.rolling_fit(r=3, window=10).to_netcdf("rolling.nc")
        """
        write_netcdf(self.to_dataset(), path)

    def _title(self) -> str:
        count = self._frame.sizes[self._frame.time_dim]
        return f"{self._frame.describe('Loadings')} in {count} windows of {self._window} periods"

    def _rows(self) -> list[tuple[object, ...]]:
        dates = self._frame.labels(self._frame.time_dim)
        rows: list[tuple[object, ...]] = [
            ("dim", "rank", "median distance", "largest", "in the window to")
        ]
        for dim, distances in self._distances.items():
            if not np.isnan(distances).all():
                worst = np.nanargmax(distances)
                numbers = f"{np.nanmedian(distances):.3f}", f"{distances[worst]:.3f}"
                rows.append(
                    (dim, self.ranks[dim], *numbers, abridge(label_text(dates[worst])))
                )
        return rows


def _fit_windows(
    data: LabelledData,
    whole: Sample,
    fitter: Fitter,
    window: int,
    ends: range,
    bar: Progress,
) -> Iterator[tuple[int, Sample, Bases]]:
    """Fit each window that has enough data. Each kind of warning is given once."""
    has_data = whole.observed_shares > 0
    dates = data.frame.labels(data.frame.time_dim)
    seen = None
    if whole.preprocessing.missing == "auto" and whole.n_gaps:
        seen = whole.counts > 0
    warnings = WindowWarnings()
    for index, end in enumerate(ends):
        span = slice(end - window, end)
        subset = data.window(span, whole.preprocessing)
        has_enough_data = 2 * has_data[span].sum() >= window
        with (
            warnings.of(f"to {label_text(dates[end - 1])}"),
            subset.named_in_errors("window"),
        ):
            if has_enough_data:
                fitter.check(subset)
                prepared = subset.first_pass(seen_outside_window=seen)
                bases = fitter.loading_spaces(prepared).bases
            else:
                cause = "Most periods have no data, so the loadings are NaN."
                warn(MissingDataWarning(cause))
        bar.advance(1)
        if has_enough_data:
            yield index, prepared.sample, bases
    warnings.issue("window")


@with_options
def rolling_fit(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    r: option.Rank = "auto",
    *,
    window: int,
    step: int = 1,
    r_max: option.RankCap = None,
    method: option.Method = "projected",
    rotation: option.Rotation = "varimax",
    progress: option.ShowProgress = None,
    **options: Unpack[option.FitOptions],
) -> RollingFit:
    """Estimate the loadings in moving windows of time.

    Each window's loadings are rotated to match those of the whole sample as nearly as
    they can, so that a factor keeps its meaning from one window to the next.
    Means and scales come from each window alone, and seasonality and trends from the whole.
    A cell that is seen only outside a window has zero weight in it.
    A window with mostly empty periods is NaN.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims. It is sorted by time.
    r : int, sequence, mapping, "auto", float or None
        The ranks, as in `fit`. A rule is applied once, to the whole sample.
    window : int
        The number of periods in a window.
    step : int
        The number of periods between windows. The first starts at the first period.

    Returns
    -------
    RollingFit

    Examples
    --------
    >>> rolling = xtfm.datasets.food_trade().tfm.rolling_fit(r=3, window=10, step=6)
    >>> rolling.distance["exporter"]["time"].dt.year.values.tolist()
    [2011, 2017, 2023]
    """
    window = check_whole_number("window", window)
    step = check_whole_number("step", step)
    with (
        progress_bar(progress, "rolling_fit", "windows") as bar,
        single_threaded_blas(),
    ):
        data = LabelledData.of(da, time_dim, options, in_order=True)
        frame, time_dim = data.frame, data.frame.time_dim
        n_time = frame.sizes[time_dim]
        if window > n_time:
            raise InputError(
                say(
                    "{window} is longer than the {} periods of {!r}.",
                    n_time,
                    time_dim,
                    window=window,
                ),
                "Pass a shorter window.",
            )
        fitter = Fitter.of(data, r, r_max, method, options)
        ends = range(window, n_time + 1, step)
        bar.start_pass(len(ends))
        prepared = data.first_pass()
        whole = fitter.fit(prepared).with_rotation(rotation).model
        fitter = replace(fitter, ranks=RankChoice(fitter.ranks.caps, whole.ranks))
        loadings = [np.full((len(ends), *basis.shape), np.nan) for basis in whole.bases]
        distances = np.full((len(loadings), len(ends)), np.nan)
        fits = _fit_windows(data, prepared.sample, fitter, window, ends, bar)
        for index, sample, bases in fits:
            for k, (basis, target) in enumerate(zip(bases, whole.bases, strict=True)):
                procrustes = nearest_orthonormal(basis.T @ target)
                loadings[k][index] = basis @ procrustes @ whole.mixings[k]
                loadings[k][index, sample.empty_labels(k)] = np.nan
                distances[k, index] = subspace_distance(basis, target)
    if time_dim not in frame.indexes:
        frame = Frame.of(
            data.array.assign_coords({time_dim: range(n_time)}), time_dim
        ).stacked(frame.stacks)
    return RollingFit(
        frame.take_positions({time_dim: np.array(ends) - 1}),
        window,
        dict(zip(frame.dims, whole.loadings, strict=True)),
        dict(zip(frame.dims, loadings, strict=True)),
        dict(zip(frame.dims, distances, strict=True)),
    )
