"""The methods of `TensorFactorFit` that read its labels as groups and hubs."""

from collections.abc import Mapping
from typing import Literal

import xarray as xr

from xtfm._analysis.groups import hubs
from xtfm._analysis.groups.given import GivenGroups, network_groups
from xtfm._analysis.groups.groups import find_groups, groups_dataset
from xtfm._base.arguments import check_flag
from xtfm._fit.record import Record
from xtfm._passes.progress_bar import progress_bar


class GroupMethods:
    """A part of `TensorFactorFit`."""

    _record: Record

    def groups(
        self,
        dim: str,
        n: int | None = None,
        da: xr.DataArray | None = None,
        *,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Sort a dim's labels into groups whose signals move alike.

        The groups do not depend on the rotation. Each is named after its largest members.

        Parameters
        ----------
        dim : str
            A non-time dim.
        n : int, optional
            The number of groups. By default it is the dim's rank, or one more after intensity
            or an effect of other dims, and at least 2 unless all signals point the same way.
        da : DataArray, optional
            The fitted data, on which each membership's support is measured.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds, in a terminal or
            a notebook.

        Returns
        -------
        Dataset
            ``group``, and with `da` also ``support``: the share of 100 refits, with random
            weights on the labels of the other dims, that keep a label in its group. Under 0.9,
            a membership is doubtful. A label with no signal has the group "" and NaN support.

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> fit = trade.tfm.fit(r=4, transformation="intensity")
        >>> fit.groups("exporter")["group"].sel(exporter="MEX").item()
        'USA+CAN+MEX'
        """
        with progress_bar(progress, "groups") as bar:
            groups = find_groups(self._record, dim, n, da, bar)
        return groups_dataset(self._record.frame, groups)

    def hub_network(
        self,
        exporter: str = "exporter",
        importer: str = "importer",
        *,
        grouped: bool = False,
        da: xr.DataArray | None = None,
        groups: Literal["auto"] | Mapping[str, GivenGroups] | None = None,
    ) -> xr.Dataset:
        """Give the signal as flows from exporters, through hubs, to importers.

        With `groups`, each group is a hub, and flows are sums over its members in the data's
        amounts. Labels in no group share the hub "the rest".

        Without, each factor of the two country dims is a hub, named after its leading members.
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
            product groups, rather than by label. With `groups`, it is by their groups.
        da : DataArray, optional
            With `groups`, or for a fit of intensity, sum this data's observed cells in place of
            the signal. Pass it for figures to quote: the signal can miss a small link by
            several times.
        groups : "auto" or mapping, optional
            "auto" takes those of `groups`, with their support if `da` is given. A mapping gives
            some dims their own: a result of `groups`, a DataArray of names, or a dict from label
            to name. A country dim that it leaves out gets those of "auto". Any other dim that it
            names becomes ``f"{dim}_group"``.

        Returns
        -------
        Dataset
            ``exports`` (exporter to ``export_hub``), ``between_hubs`` and ``imports``
            (``import_hub`` to importer), each by period and the remaining dims. Groups, or a
            fit of intensity, add ``expected``: what would pass between hubs if only size
            mattered. The coordinates ``f"{dim}_hub"`` and ``f"{dim}_support"`` give each
            label's hub and any support.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
        >>> fit.hub_network()["export_hub"].values.tolist()
        ['E1 USA', 'E2 MEX', 'E3 FRA', 'E4 CAN']
        """
        grouped = check_flag("grouped", grouped)
        record = self._record
        given = None if groups is None else network_groups(record, groups)
        with progress_bar(None, "groups") as bar:
            return hubs.hub_network(
                record, exporter, importer, grouped, da=da, groups=given, progress=bar
            )
