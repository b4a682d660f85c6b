"""The result of a break test."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from xtfm._base.errors import check_choice
from xtfm._base.messages import abridge
from xtfm._base.paths import PathLike
from xtfm._base.tables import Tabular
from xtfm._export.datasets import write_netcdf
from xtfm._labels.array_checks import check_free_names
from xtfm._labels.formatting import label_text
from xtfm._labels.frame import Frame
from xtfm._plot.axes import resolve_axes
from xtfm._plot.elements import shorten_label
from xtfm._plot.layout import finish

from .break_statistic import (
    Change,
    Verdict,
)
from .figures import break_contributions, break_path

#: The summary names this many of the labels that moved most.
_MOVERS = 3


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

    def plot(
        self,
        *,
        kind: Literal["path", "contributions"] = "path",
        width: float | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw each dim's statistic over time. It needs the extra ``plot``.

        Parameters
        ----------
        kind : {"path", "contributions"}
            "contributions" draws the labels with the largest shares of the statistic instead.
        width : float, optional
            Of a new figure, in inches, such as 3.5 for a journal's column.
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
        check_choice("kind", kind, ("path", "contributions"))
        size = 4.2, 3.0 if width is None else 2.2
        axes = resolve_axes(ax, len(self._breaks), size, 3, width)
        dates = self._frame.labels(self._frame.time_dim)
        if kind == "contributions":
            break_contributions(axes, self._frame, self._breaks)
        else:
            for panel, (dim, result) in zip(axes, self._breaks.items(), strict=True):
                break_path(panel, dim, dates, result, self._at is not None)
        return finish(axes)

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
