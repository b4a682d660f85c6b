"""Testing whether the loadings changed at some date."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xtfm._base.errors import InferenceWarning, InputError, MissingDataWarning, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import abridge, quote_items
from xtfm._base.paths import PathLike
from xtfm._base.tables import Tabular
from xtfm._base.threads import for_each, single_threaded_blas
from xtfm._export.datasets import write_netcdf
from xtfm._fit.fitting import Fitter
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import MAX_EXAMPLES, Frame
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import widths
from xtfm._options import modelling as option
from xtfm._options.option import with_options
from xtfm._passes.progress_bar import progress_bar
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import shorten_label
from xtfm._preprocess.labelled_data import LabelledData, PreparedData

from .break_statistic import (
    MIN_PERIODS,
    SIGNIFICANCE,
    Break,
    likeliest_break,
    moment_scores,
    peak_memory,
    sign_patterns,
)
from .figures import break_path

#: The summary names this many of the labels that moved most.
_MOVERS = 3
#: With fewer periods, the test rejects too often.
_FEW_PERIODS = 20


@dataclass(frozen=True, eq=False, repr=False)
class BreakTest(Tabular):
    """For each dim, whether its loadings changed, as returned by `break_test`.

    A dim whose loadings have no room to change, as at full rank, has NaN and no date.

    Examples
    --------
    >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
    >>> test = data.tfm.break_test(r=2)
    >>> test.path["row"].dims, test.contributions["row"].dims
    (('time',), ('row',))
    """

    _frame: Frame
    _ranks: tuple[int, ...]
    _breaks: dict[str, Break]

    @property
    def ranks(self) -> dict[str, int]:
        """The number of factors of each dim."""
        return dict(zip(self._frame.dims, self._ranks, strict=True))

    @property
    def p_values(self) -> dict[str, float]:
        """For each dim, the p-value of no change. The least possible is 0.001."""
        return {dim: result.p_value for dim, result in self._breaks.items()}

    @property
    def dates(self) -> dict[str, Any]:
        """For each dim, the first period after the likeliest break, real or not."""
        labels = self._frame.labels(self._frame.time_dim)
        return {
            dim: None if np.isnan(result.p_value) else labels[np.nanargmax(result.path)]
            for dim, result in self._breaks.items()
        }

    @property
    def path(self) -> dict[str, xr.DataArray]:
        """For each dim, the statistic for a break just before each period."""
        return {
            dim: self._frame.wrap(
                result.path.copy(),
                [self._frame.time_dim],
                "statistic",
                {"long_name": f"break statistic of {dim}"},
            )
            for dim, result in self._breaks.items()
        }

    @property
    def contributions(self) -> dict[str, xr.DataArray]:
        """For each dim, each label's share of the statistic at the break."""
        attrs = {"long_name": "share of the break statistic"}
        return {
            dim: self._frame.wrap(result.contributions.copy(), [dim], "share", attrs)
            for dim, result in self._breaks.items()
        }

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each dim's statistic over time. It needs the extra ``plot``.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each dim.

        Returns
        -------
        Axes, or an array of them if there are several dims

        Examples
        --------
        >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
        >>> data.tfm.break_test(r=2).plot().shape
        (2,)
        """
        axes = resolve_axes(ax, len(self._breaks), (4.2, 3.0), 3)
        dates = self._frame.labels(self._frame.time_dim)
        for panel, (dim, result) in zip(axes, self._breaks.items(), strict=True):
            break_path(panel, dim, dates, result.path, result.p_value)
        return axes[0] if len(axes) == 1 else np.array(axes)

    def to_dataset(self) -> xr.Dataset:
        """Give ``{dim}_path``, ``{dim}_contributions`` and ``{dim}_p_value`` for each dim.

        Returns
        -------
        Dataset
            A path's attributes ``date`` and ``rank`` give the rest.

        Examples
        --------
        >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
        >>> data.tfm.break_test(r=2).to_dataset()["row_path"].attrs["rank"]
        2
        """
        arrays = {}
        for dim, path in self.path.items():
            date = "" if self.dates[dim] is None else label_text(self.dates[dim])
            arrays[f"{dim}_path"] = path.assign_attrs(date=date, rank=self.ranks[dim])
            arrays[f"{dim}_contributions"] = self.contributions[dim]
            arrays[f"{dim}_p_value"] = xr.DataArray(self.p_values[dim])
        check_free_names(self._frame, list(arrays))
        return xr.Dataset(arrays, attrs={"title": self._title()})

    def to_netcdf(self, path: PathLike) -> None:
        """Save `to_dataset`, for xarray to open. An old file survives a failed save.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
        >>> data.tfm.break_test(r=2).to_netcdf("breaks.nc")
        """
        write_netcdf(self.to_dataset(), path)

    def _title(self) -> str:
        return self._frame.describe("Test for a break in the loadings")

    def _rows(self) -> list[tuple[object, ...]]:
        rows: list[tuple[object, ...]] = [
            ("dim", "rank", "p-value", "new from", "who moved most (share)")
        ]
        for dim, result in self._breaks.items():
            if (date := self.dates[dim]) is None:
                rows.append((dim, self.ranks[dim], "none", "", "no room to change"))
                continue
            shares, labels = result.contributions, self._frame.labels(dim)
            largest = np.argsort(-shares, kind="stable")[:_MOVERS]
            movers = [f"{shorten_label(labels[i])} {shares[i]:.2f}" for i in largest]
            test = f"{result.p_value:.3f}", abridge(label_text(date)), "; ".join(movers)
            rows.append((dim, self.ranks[dim], *test))
        return rows


def _check_size(frame: Frame, ranks: Sequence[int]) -> None:
    n_time, sizes = frame.sizes[frame.time_dim], [frame.sizes[d] for d in frame.dims]
    check_memory(
        peak_memory(n_time, sizes, ranks),
        f"A break test of {n_time:,} periods",
        "Average them over longer periods, or test a part of them.",
    )


def _warn_of_short_record(n_periods: int, breaks: dict[str, Break]) -> None:
    persistent = [dim for dim, result in breaks.items() if result.is_persistent]
    if n_periods < _FEW_PERIODS:
        cause = f"With {n_periods} periods, fewer than {_FEW_PERIODS},"
    elif persistent:
        cause = (
            f"The record is short for its memory along {quote_items(persistent)}: there may be "
            f"a drift, several breaks or slow noise. So"
        )
    else:
        return
    warn(
        InferenceWarning(
            f"{cause} the test finds a break that is not there in up to a fifth of runs.",
            "Trust only very small p-values, or test a longer record.",
        )
    )


def _warn_of_changed_coverage(data: PreparedData, breaks: dict[str, Break]) -> None:
    """Warn if cells come or go at a break, since what the factors miss in them goes too."""
    sample, frame = data.sample, data.frame
    if not sample.n_gaps:
        return
    significant = [
        result for result in breaks.values() if result.p_value <= SIGNIFICANCE
    ]
    missing = sample.n_gaps / sample.raw.n_values
    for date in sorted({int(np.nanargmax(result.path)) for result in significant}):
        earlier = sample.raw.window(slice(0, date))
        [counts] = earlier.scan(lambda block, _: [(~np.isnan(block)).sum(axis=0)])
        n_before = np.count_nonzero(sample.observed_shares[:date])
        n_after = np.count_nonzero(sample.observed_shares[date:])
        change = abs(counts / n_before - (sample.counts - counts) / n_after)
        std_error = np.sqrt(missing * (1 - missing) * (1 / n_before + 1 / n_after))
        cells = np.argwhere(change > max(5 * std_error, 1 / 3))
        if len(cells):
            examples = [(0, *cell) for cell in cells[:MAX_EXAMPLES]]
            where = frame.cells_text(examples, len(cells), range(1, 1 + change.ndim))
            warn(
                MissingDataWarning(
                    f"The cells {where} are observed far more often on one side of "
                    f"{label_text(frame.labels(frame.time_dim)[date])}, and that alone can "
                    f"pass for a break.",
                    "Test the labels or the periods that are fully reported.",
                )
            )
            return


@with_options
def break_test(
    da: xr.DataArray,
    time_dim: option.TimeDim = "time",
    r: option.Rank = "auto",
    *,
    rng: option.Seed = None,
    r_max: option.RankCap = None,
    method: option.Method = "projected",
    progress: option.ShowProgress = None,
    **options: Unpack[option.FitOptions],
) -> BreakTest:
    """Test, for each dim, whether its loadings changed, when, and which labels moved.

    It looks for one break in the middle 70% of the periods. Factors that only grow or
    shrink are no break. The test is backed by simulation, not by a theorem, and a slow
    drift also makes it reject.

    Parameters
    ----------
    da : DataArray
        Real numbers over at least 12 periods and one or more other dims. It is sorted
        by time, and periods with no data are skipped.
    r : int, sequence, mapping, "auto", float or None
        The ranks, as in `fit`. A large break can pass for extra factors, so also try
        the ranks that a part of the periods has.

    Returns
    -------
    BreakTest

    Examples
    --------
    >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
    >>> data[60:, 3] *= -1
    >>> test = data.tfm.break_test(r=2)
    >>> test.p_values["row"], int(test.contributions["row"].idxmax())
    (0.001, 3)
    """
    random = np.random.default_rng(0 if rng is None else rng)
    with progress_bar(progress, "break_test") as bar, single_threaded_blas():
        labelled = LabelledData.of(da, time_dim, options, in_order=True)
        fitter = Fitter.of(labelled, r, r_max, method, options)
        _check_size(labelled.frame, [1] * len(labelled.frame.dims))
        data = labelled.first_pass(bar)
        has_data = data.sample.observed_shares > 0
        if has_data.sum() < MIN_PERIODS:
            raise InputError(
                f"A break test needs at least {MIN_PERIODS} periods with data, and "
                f"{data.frame.time_dim!r} has {has_data.sum()}.",
                "Pass more periods.",
            )
        estimate = fitter.loading_spaces(data)
        panel, bases = data.sample.panel, estimate.bases
        _check_size(data.frame, widths(bases))
        if data.sample.imputes:
            panel = estimate.final_imputation(bases).completed().panel
        signs = sign_patterns(random)

        def test_dim(scores: Array) -> Break:
            result = likeliest_break(scores[has_data], signs)
            path = np.full(len(scores), np.nan)
            path[has_data] = result.path
            return replace(result, path=path)

        breaks: list[Break] = []
        for_each(test_dim, moment_scores(panel, bases), breaks.append)
        by_dim = dict(zip(data.frame.dims, breaks, strict=True))
        _warn_of_changed_coverage(data, by_dim)
        _warn_of_short_record(int(has_data.sum()), by_dim)
    return BreakTest(data.frame, widths(bases), by_dim)
