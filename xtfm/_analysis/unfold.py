"""The labelled unfolding along one dim."""

import xarray as xr

from xtfm._labels.array_checks import check_free_names, validate_array
from xtfm._labels.data_access import magnitude
from xtfm._labels.frame import Frame
from xtfm._time.time_dim import time_dim_of


def unfold(da: xr.DataArray, dim: str, time_dim: str = "time") -> xr.DataArray:
    """Lay each period out as a matrix with a row per label of `dim`.

    Parameters
    ----------
    da : DataArray
        Real numbers over time and one or more other dims.
    dim : str
        The non-time dim that gives the rows.
    time_dim : str
        The name of the time dim.

    Returns
    -------
    DataArray
        ``(time_dim, dim, f"{dim}_column")``. The columns are in the paper's order: the
        first of the other dims varies fastest. The other dims' labels are coordinates
        along the columns, so the result saves as it is; ``set_index`` turns them into
        a MultiIndex.

    Examples
    --------
    >>> unfolded = xtfm.datasets.food_trade().tfm.unfold("exporter")
    >>> dict(unfolded.sizes)
    {'time': 22, 'exporter': 22, 'exporter_column': 330}
    >>> unfolded["importer"].values[:2].tolist()
    ['BEL', 'BGR']
    """
    time_dim = time_dim_of(da, time_dim)
    da = validate_array(da, time_dim)
    frame = Frame.of(da, time_dim, whole=True)
    frame.position(dim)
    column = f"{dim}_column"
    check_free_names(frame, [column])
    others = [other for other in reversed(frame.dims) if other != dim]
    values = magnitude(da.variable).transpose(*frame.axes).data
    array = frame.wrap(values, frame.axes, frame.name or "unfolding", {})
    array.attrs = {"long_name": f"unfolding along {dim}", **frame.attrs}
    if not others:
        return array.expand_dims(column, axis=-1)
    for other in others:
        if other not in frame.indexes:
            array = array.assign_coords({other: frame.labels(other)})
        elif frame.labels(other).nlevels > 1:
            array = array.reset_index(other)
    return array.stack({column: others}, create_index=False)
