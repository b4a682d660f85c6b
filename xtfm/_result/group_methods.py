"""The methods of `TensorFactorFit` that read its labels as groups and hubs."""

import xarray as xr

from xtfm._analysis.groups import hubs
from xtfm._base.arguments import check_flag
from xtfm._fit.record import Record


class GroupMethods:
    """A part of `TensorFactorFit`."""

    _record: Record

    def hub_network(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        grouped: bool = False,
        da: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Give the signal as flows from exporters, through hubs, to importers.

        Each factor of the two country dims is a hub, named after its leading members.
        What enters a hub leaves it. Flows are in the data's units and can be negative;
        those of a fit with centring or effects are deviations from these. After a
        transformation they are on its scale, since only there do they add up.

        A fit of intensity gives amounts of trade. Each country then belongs to the one hub on
        which it loads most, or if that loading is under 0.5, to "the rest". The coordinates
        ``exporter_hub`` and ``importer_hub`` say where.

        Parameters
        ----------
        exporter, importer : str
            The two country dims.
        grouped : bool
            Give flows by factor of the remaining dims, such as the paper's condensed
            product groups, rather than by label.
        da : DataArray, optional
            For a fit of intensity, sum this data's observed cells in place of the signal. Pass
            it for figures to quote: the signal can miss a small link by several times.

        Returns
        -------
        Dataset
            ``exports`` (exporter to ``export_hub``), ``between_hubs`` and ``imports``
            (``import_hub`` to importer), each by period and the remaining dims. A fit of
            intensity adds ``expected``: what would pass between hubs if only size mattered.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> fit.hub_network()["export_hub"].values.tolist()
        ['E1 USA', 'E2 MEX', 'E3 FRA', 'E4 CAN']
        """
        grouped = check_flag("grouped", grouped)
        return hubs.hub_network(self._record, exporter, importer, grouped, da=da)
