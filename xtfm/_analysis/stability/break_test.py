"""Testing whether the loadings broke at some date, or drifted."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InferenceWarning, InputError, MissingDataWarning, warn
from xtfm._base.memory import check_memory
from xtfm._base.messages import abridge, quote_items, say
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
    MAX_AUTOCORRELATION,
    MIN_PERIODS,
    SIGNIFICANCE,
    Change,
    Scores,
    Verdict,
    assess_change,
    moment_scores,
    peak_memory,
    sign_patterns,
)
from .figures import break_path

#: The summary names this many of the labels that moved most.
_MOVERS = 3
#: With fewer periods, the bootstrap rejects too often.
_FEW_PERIODS = 20


@dataclass(frozen=True, eq=False, repr=False)
class BreakTest(Tabular):
    """For each dim, whether its loadings changed, as returned by `break_test`.

    A dim whose loadings have no room to change, as at full rank, has "no change", NaN and
    no date.

    Examples
    --------
    >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
    >>> test = data.tfm.break_test(r=2)
    >>> test.path["row"].dims, test.contributions["row"].dims
    (('time',), ('row',))
    """

    _frame: Frame
    _ranks: tuple[int, ...]
    _breaks: dict[str, Change]
    #: The position of the known date, if there is one.
    _at: int | None = None

    @property
    def ranks(self) -> dict[str, int]:
        """The number of factors of each dim."""
        return dict(zip(self._frame.dims, self._ranks, strict=True))

    @property
    def verdicts(self) -> dict[str, Verdict]:
        """For each dim, "no change", "a break" or "a drift".

        A break has a p-value of 0.05 or less. A drift is movement that one break does not
        explain. With `at`, "a break" and "no change" speak only of that date.
        """
        return {dim: result.verdict for dim, result in self._breaks.items()}

    @property
    def distance(self) -> dict[str, float]:
        """For each dim, the `subspace_distance` between the loadings before and after the date.

        For a drift without `at`, it is between the halves of the record. Noise adds to it.
        """
        return {dim: result.distance for dim, result in self._breaks.items()}

    @property
    def p_values(self) -> dict[str, float]:
        """For each dim, the p-value of no change: at least 0.001, and NaN for a drift.

        With `at`, it is that of no jump at that date, which a drift has too.
        """
        return {dim: result.p_value for dim, result in self._breaks.items()}

    @property
    def dates(self) -> dict[str, Any]:
        """For each dim, the first period after the likeliest break, or `at`. None for a drift.

        It dates a change only if the verdict is "a break".
        """
        labels = self._frame.labels(self._frame.time_dim)
        return {
            dim: None if result.date is None else labels[result.date]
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
        """For each dim, each label's share of the statistic, at the date that `distance` uses."""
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
            break_path(panel, dim, dates, result, self._at is not None)
        return axes[0] if len(axes) == 1 else np.array(axes)

    def to_dataset(self) -> xr.Dataset:
        """Give ``{dim}_path``, ``{dim}_contributions`` and ``{dim}_p_value`` for each dim.

        Returns
        -------
        Dataset
            A path's attributes ``verdict``, ``distance``, ``date`` and ``rank`` give the rest.

        Examples
        --------
        >>> data = xtfm.simulate({"row": 15, "column": 15}, 2, 100, rng=0)["data"]
        >>> data.tfm.break_test(r=2).to_dataset()["row_path"].attrs["rank"]
        2
        """
        arrays = {}
        for dim, path in self.path.items():
            date = "" if self.dates[dim] is None else label_text(self.dates[dim])
            arrays[f"{dim}_path"] = path.assign_attrs(
                verdict=self.verdicts[dim],
                distance=self.distance[dim],
                date=date,
                rank=self.ranks[dim],
            )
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
        if self._at is None:
            return self._frame.describe("Test for a break in the loadings")
        date = label_text(self._frame.labels(self._frame.time_dim)[self._at])
        return self._frame.describe(f"Test for a jump at {date} in the loadings")

    def _rows(self) -> list[tuple[object, ...]]:
        if self._at is None:
            header = (
                "verdict",
                "distance",
                "p-value",
                "new from",
                "who moved most (share)",
            )
        else:
            header = (
                "verdict there",
                "distance",
                "p-value of a jump",
                "new from",
                "who jumped most (share)",
            )
        rows: list[tuple[object, ...]] = [("dim", "rank", *header)]
        for dim, result in self._breaks.items():
            verdict = "no room to change" if result.split is None else result.verdict
            distance = "" if result.split is None else f"{result.distance:.3f}"
            p_value = "" if np.isnan(result.p_value) else f"{result.p_value:.3f}"
            date = movers = ""
            if verdict == "a break":
                date = abridge(label_text(self.dates[dim]))
            if verdict == "a break" or (verdict == "a drift" and self._at is None):
                shares, labels = result.contributions, self._frame.labels(dim)
                largest = np.argsort(-shares, kind="stable")[:_MOVERS]
                movers = "; ".join(
                    f"{shorten_label(labels[i])} {shares[i]:.2f}" for i in largest
                )
            rows.append(
                (dim, self.ranks[dim], verdict, distance, p_value, date, movers)
            )
        return rows


def _position_of(at: object, frame: Frame) -> int:
    """Find the period that a label names, or the first within a date such as "2008-09"."""
    labels = frame.labels(frame.time_dim)
    if isinstance(at, xr.DataArray | np.ndarray) and at.ndim == 0:
        at = np.asarray(at)[()]
    for index in (labels, frame.dates):
        positions = np.flatnonzero([label_text(x) == label_text(at) for x in index])
        if not len(positions):
            with suppress(
                LookupError, TypeError, ValueError, pd.errors.InvalidIndexError
            ):
                positions = np.ravel(np.arange(len(index))[index.get_loc(str(at))])
        if len(positions):
            return int(positions[0])
    first, middle, last = (label_text(labels[i]) for i in (0, len(labels) // 2, -1))
    raise InputError(
        f"The date {abridge(label_text(at))} is no period of {frame.time_dim!r}, which runs "
        f"from {first} to {last}.",
        say("Name the first period after the event, as in {at}.", at=middle),
    )


def _check_periods(frame: Frame, has_data: Array, at: int | None) -> None:
    if has_data.sum() < MIN_PERIODS:
        raise InputError(
            f"A break test needs at least {MIN_PERIODS} periods with data, and "
            f"{frame.time_dim!r} has {has_data.sum()}.",
            "Pass more periods.",
        )
    if at is not None and not (has_data[:at].any() and has_data[at:].any()):
        labels = frame.labels(frame.time_dim)
        second, last = map(label_text, labels[has_data][[1, -1]])
        raise InputError(
            f"A test at {label_text(labels[at])} needs data both before that date and from it on.",
            f"Name the first period after the event, from {second} to {last}.",
        )


def _check_size(frame: Frame, ranks: Sequence[int]) -> None:
    n_time, sizes = frame.sizes[frame.time_dim], [frame.sizes[d] for d in frame.dims]
    check_memory(
        peak_memory(n_time, sizes, ranks),
        f"A break test of {n_time:,} periods",
        "Average them over longer periods, or test a part of them.",
    )


def _warn_of_short_record(n_periods: int, breaks: dict[str, Change]) -> None:
    """Warn where the bootstrap's p-value is in doubt. A drift has none."""
    tested = {dim: x for dim, x in breaks.items() if not np.isnan(x.p_value)}
    persistent = {
        dim: result.autocorrelation
        for dim, result in tested.items()
        if result.autocorrelation > MAX_AUTOCORRELATION
    }
    if tested and n_periods < _FEW_PERIODS:
        cause = f"The record has {n_periods} periods, fewer than {_FEW_PERIODS}."
    elif persistent:
        cause = (
            f"The record is short for its persistence: along {quote_items(list(persistent))}, "
            f"what one break leaves has an autocorrelation of up to "
            f"{max(persistent.values()):.2f}, above {MAX_AUTOCORRELATION}."
        )
    else:
        return
    warn(
        InferenceWarning(
            f"{cause} The test can then take noise or a small drift for a break, or miss a "
            f"change.",
            "Test a longer record, or at the date of a known event.",
        )
    )


def _warn_of_few_placebos(breaks: dict[str, Change]) -> None:
    least = {
        dim: result.least_p_value
        for dim, result in breaks.items()
        if result.least_p_value > SIGNIFICANCE
    }
    if least:
        warn(
            InferenceWarning(
                f"There are too few other dates to compare with: along {quote_items(list(least))}, "
                f"the p-value cannot be below {min(least.values()):.3f}, so no jump can be "
                f"called a break.",
                "Test a longer record.",
            )
        )


def _warn_of_changed_coverage(data: PreparedData, breaks: dict[str, Change]) -> None:
    """Warn if cells come or go at a change, since what the factors miss in them goes too."""
    sample, frame = data.sample, data.frame
    if not sample.n_gaps:
        return
    changed = [x for x in breaks.values() if x.verdict != "no change"]
    missing = sample.n_gaps / sample.raw.n_values
    for date in sorted({x.split for x in changed if x.split is not None}):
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
                    f"pass for a change.",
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
    at: option.KnownDate = None,
    rng: option.Seed = None,
    r_max: option.RankCap = None,
    method: option.Method = "projected",
    progress: option.ShowProgress = None,
    **options: Unpack[option.FitOptions],
) -> BreakTest:
    """Test, for each dim, whether its loadings broke or drifted, and which labels moved.

    It looks for one break in the middle 70% of the periods, or at the date `at`. Movement
    that one break does not explain is a drift, which has no date. Factors that only grow
    or shrink are no change. The test is backed by simulation, not by a theorem.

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
    >>> data[95:, :8] *= -1
    >>> data.tfm.break_test(r=2, at=95).verdicts["row"]
    'a break'
    """
    random = np.random.default_rng(0 if rng is None else rng)
    with progress_bar(progress, "break_test") as bar, single_threaded_blas():
        labelled = LabelledData.of(da, time_dim, options, in_order=True)
        fitter = Fitter.of(labelled, r, r_max, method, options)
        _check_size(labelled.frame, [1] * len(labelled.frame.dims))
        known = None if at is None else _position_of(at, labelled.frame)
        data = labelled.first_pass(bar)
        has_data = data.sample.observed_shares > 0
        _check_periods(data.frame, has_data, known)
        estimate = fitter.loading_spaces(data)
        panel, bases = data.sample.panel, estimate.bases
        _check_size(data.frame, widths(bases))
        if data.sample.imputes:
            panel = estimate.final_imputation(bases).completed().panel
        signs = sign_patterns(random)
        periods = np.flatnonzero(has_data)
        split = None if known is None else int(has_data[:known].sum())

        def test_dim(scores: Scores) -> Change:
            result = assess_change(scores.select(has_data), signs, split)
            path = np.full(len(has_data), np.nan)
            path[has_data] = result.path
            position = None if result.split is None else int(periods[result.split])
            return replace(result, path=path, split=position)

        breaks: list[Change] = []
        for_each(test_dim, moment_scores(panel, bases), breaks.append)
        by_dim = dict(zip(data.frame.dims, breaks, strict=True))
        _warn_of_changed_coverage(data, by_dim)
        if known is None:
            _warn_of_short_record(len(periods), by_dim)
        else:
            _warn_of_few_placebos(by_dim)
    return BreakTest(data.frame, widths(bases), by_dim, known)
