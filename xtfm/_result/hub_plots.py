"""The methods of ``fit.plot`` that draw hubs."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xtfm._analysis.groups.figures import plot_hub_intensity, plot_hub_network
from xtfm._fit.record import Record


class HubPlots:
    """A part of `FitPlots`."""

    _record: Record

    def hub_network(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        sel: Mapping[str, Any] | None = None,
        max_labels: int = 10,
        da: xr.DataArray | None = None,
        groups: str | Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the flows from exporters through the hubs to importers.

        Ribbons show the flows of `TensorFactorFit.hub_network`, summed over all periods
        and commodities that are selected. Negative flows are not drawn. If the hubs are factors,
        a note says when negative paths hide most of one of the ten largest flows.

        Parameters
        ----------
        exporter, importer : str
            The two country dims.
        sel : mapping, optional
            Labels to select, as in ``{"time": "2023", "commodity": "cereals"}``.
        max_labels : int
            The number of countries named on each side; the rest share one node.
        da : DataArray, optional
            The data, to show its flows in place of the signal's, and to mark doubtful members.
        groups : "auto" or mapping, optional
            The hubs, as in `TensorFactorFit.hub_network`. The default is "auto" for a fit of
            intensity, and if `da` is given.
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
        return plot_hub_network(
            self._record, (exporter, importer), da, groups, sel or {}, max_labels, ax
        )

    def hub_intensity(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        da: xr.DataArray | None = None,
        groups: str | Mapping[str, Any] | None = None,
        sel: Mapping[str, Any] | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw which hubs trade more, or less, than their sizes predict.

        Each number is ``between_hubs`` over ``expected`` of `TensorFactorFit.hub_network`, both
        summed over all that is selected. It needs a fit of intensity, the data or groups.

        Parameters
        ----------
        exporter, importer : str
            The two country dims.
        da : DataArray, optional
            The data, to show its flows in place of the signal's, and to mark doubtful members.
        groups : "auto" or mapping, optional
            The hubs, as in `TensorFactorFit.hub_network`. The default is "auto" for a fit of
            intensity, and if `da` is given.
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
        return plot_hub_intensity(
            self._record, (exporter, importer), da, groups, sel or {}, ax
        )
