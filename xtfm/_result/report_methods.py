"""The methods of `TensorFactorFit` that write it up for a reader."""

import xarray as xr

from xtfm._base.arguments import check_flag
from xtfm._base.paths import PathLike
from xtfm._export.workbook import write_workbook
from xtfm._fit.record import Record
from xtfm._report.fit_sheets import fit_sheets
from xtfm._report.report import write_report


class ReportMethods:
    """A part of `TensorFactorFit`."""

    _record: Record

    def to_html(
        self, path: PathLike, *, figures: bool = True, da: xr.DataArray | None = None
    ) -> None:
        """Write a self-contained page that opens with what was found, and a picture of it.

        For trade, a reader can switch the hub network by period and commodity.

        Parameters
        ----------
        path : str or path
        figures : bool
            False leaves them out. A field's maps need the extra ``plot``; without it, the
            page says so in their place.
        da : DataArray, optional
            The data. Flows are then its sums between the `groups`, and doubtful members
            are marked.

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_html("hubs.html")
        """
        write_report(self._record, path, check_flag("figures", figures), da)

    def to_excel(self, path: PathLike, *, da: xr.DataArray | None = None) -> None:
        """Write a workbook of all that the fit holds. Its first sheet explains the others.

        It needs the extra ``xlsx``. Labels stay text, even if they look like a formula or
        a number. Unlike a netCDF file, it cannot be opened as a fit again.

        Parameters
        ----------
        path : str or path
        da : DataArray, optional
            The data, which adds each member's support to the sheets of `groups`.

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_excel("hubs.xlsx")
        """
        write_workbook(fit_sheets(self._record, da), path)
