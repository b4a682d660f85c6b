"""The methods of `TensorFactorFit` that print it, or write it to a file."""

from typing import Any, Literal, overload

import pandas as pd
import xarray as xr

from xtfm._analysis.inference.inference import Inference, standard_errors
from xtfm._base.paths import PathLike
from xtfm._export.latex import latex_tables, write_latex
from xtfm._fit.loading_tables import loading_table
from xtfm._fit.record import Record
from xtfm._report.summary import Summary, summarize
from xtfm._storage import stores
from xtfm._storage.format import to_dataset

from .report_methods import ReportMethods


class OutputMethods(ReportMethods):
    """A part of `TensorFactorFit`."""

    _record: Record

    def table(
        self, dim: str, rounding: Literal["truncate", "round"] = "truncate"
    ) -> pd.DataFrame:
        """Give the paper's table: unit-length loadings times 30, as integers.

        Parameters
        ----------
        dim : str
            A non-time dim.
        rounding : {"truncate", "round"}, default "truncate"
            Towards zero, as the paper's text says, or to the nearest integer, as its
            tables are printed. Halves are rounded away from zero.

        Returns
        -------
        DataFrame
            Integers, with a row per label and a column per factor.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> sorted(fit.table("exporter").idxmax())
        ['CAN', 'FRA', 'MEX', 'USA']
        """
        return loading_table(self._record, dim, rounding)

    @overload
    def to_latex(
        self,
        path: None = None,
        dim: str | None = None,
        inference: Inference | None = None,
    ) -> str: ...

    @overload
    def to_latex(
        self, path: PathLike, dim: str | None = None, inference: Inference | None = None
    ) -> None: ...

    def to_latex(
        self,
        path: PathLike | None = None,
        dim: str | None = None,
        inference: Inference | None = None,
    ) -> str | None:
        """Write LaTeX tables of the loadings, with columns of unit length.

        A loading is bold if it is at least half as large as its column's largest, in
        absolute value. The document needs the package booktabs, longtable for tables
        longer than a page, and with pdflatex the font encoding T1.

        Parameters
        ----------
        path : str or path, optional
            An old file survives a failed save.
        dim : str, optional
            The default is a table for every non-time dim.
        inference : Inference, optional
            This fit's. Its standard errors go under the loadings, on the same scale.

        Returns
        -------
        str or None
            The text, if there is no path.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.to_latex("loadings.tex")
        >>> "Loadings of exporter" in fit.to_latex(dim="exporter")
        True
        """
        errors = {} if inference is None else standard_errors(inference, self._record)
        text = latex_tables(self._record, dim, errors)
        if path is None:
            return text
        write_latex(text, path)
        return None

    def summary(self) -> Summary:
        """Describe the fit: its settings, its quality and each factor's leaders.

        Returns
        -------
        Summary

        Examples
        --------
        >>> print(xtfm.datasets.food_trade().tfm.fit(r=1).summary())
        Tensor factor model of trade
        method              projected...
        """
        return summarize(self._record)

    def to_dataset(self) -> xr.Dataset:
        """Lay the whole fit out as one flat Dataset, in the saved format.

        Returns
        -------
        Dataset

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.to_dataset()["exporter_loadings"].shape
        (22, 2)
        """
        return to_dataset(self._record)

    def to_netcdf(self, path: PathLike) -> None:
        """Save the fit as a netCDF file. An old file survives a failed save.

        A pipe, a device, a read-only file or an open file of data is never replaced.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_netcdf("hubs.nc")
        """
        stores.write_netcdf(self._record, path)

    def to_zarr(self, store: Any) -> None:
        """Save the fit as a zarr store. An old store survives a failed save.

        Parameters
        ----------
        store : str, path or zarr store
            A folder is replaced only if it holds a fit and nothing else. A URL or a
            store object must be empty, since it cannot be replaced safely.

        Examples
        --------
        >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_zarr("hubs.zarr")
        """
        stores.write_zarr(self._record, store)
