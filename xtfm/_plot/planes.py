"""Values over two dims of cells: a map, a section, or a heat map of categories."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError, check_keys
from xtfm._base.messages import say
from xtfm._labels.formatting import round_grid_labels
from xtfm._labels.frame import Frame
from xtfm._labels.geography import lon_lat_coords, mapped_dims, vertical_sign
from xtfm._linalg.blocks import Array

from .elements import (
    PLAIN_TEXT,
    axis_places,
    axis_title,
    is_continuous,
    select_labels,
    set_upright,
    shorten_label,
)
from .label_texts import label_texts
from .maps import (
    NO_VALUE,
    LonLat,
    add_colour_bar,
    colour_scale,
    map_aspect,
    pattern_map,
    stipple,
)

#: The width over the height of a section.
_SECTION_ASPECT = 1.6
#: The most categories that are named along an axis.
_MAX_NAMES = 30
#: The most panels that the labels of further dims are spread over.
MAX_LAYERS = 24
#: Single precision moves a label by less than this share of it.
_SAME_LABEL = 1e-6


@dataclass(frozen=True)
class Plane:
    """The dims that a panel shows, among those of some selected data."""

    frame: Frame
    #: For a section or a heat map, the dim of the rows comes first.
    dims: tuple[str, ...]
    #: Empty unless it is a map.
    lon_lat: LonLat
    #: The labels that were selected, as words for a title.
    selected: tuple[str, ...]

    @property
    def others(self) -> list[str]:
        """The dims of which a panel shows one label."""
        return [dim for dim in self.frame.dims if dim not in self.dims]

    @property
    def aspect(self) -> float:
        """A panel's width over its height."""
        if self.lon_lat:
            return map_aspect(self.lon_lat)
        return _SECTION_ASPECT if any(map(self._is_axis, self.dims)) else 1.0

    @property
    def layout(self) -> tuple[tuple[float, float], int]:
        """The inches of a panel with its text, and the number of panels in a row."""
        width, columns = (10.0, 1) if self.aspect > 2.5 else (5.0, 2)
        return (width, min(3.9, 1.1 + (width - 1.6) / self.aspect)), columns

    def layers(self) -> Iterator[dict[str, int]]:
        """Give each panel's position along the other dims."""
        for position in product(*(range(self.frame.sizes[d]) for d in self.others)):
            yield dict(zip(self.others, position, strict=True))

    def words(self, layer: Mapping[str, int]) -> list[str]:
        """Name the labels at some positions, and those that were selected."""
        return [
            *(label_in_title(self.frame, *item) for item in layer.items()),
            *self.selected,
        ]

    def selection_error(self, dims: Sequence[str]) -> InputError:
        """Word the refusal to draw every label of some dims."""
        example = {dim: self.frame.labels(dim).tolist()[0] for dim in dims}
        return InputError(
            "A map shows one label of each other dim.", say("Pass {sel}.", sel=example)
        )

    def _is_axis(self, dim: str) -> bool:
        places = axis_places(self.frame, dim)
        return is_continuous(places) or (places.dtype.kind == "f" and len(places) > 1)

    def _place(self, axis: Any, dim: str) -> tuple[Array, Array]:
        """Name an axis, and give the order of a dim's labels along it, and their places."""
        axis.set_label_text(axis_title(self.frame, dim), **PLAIN_TEXT)
        if self._is_axis(dim):
            places = axis_places(self.frame, dim).to_numpy(float)
            return np.argsort(places), np.sort(places)
        rows = np.arange(self.frame.sizes[dim])
        step = 1 + (len(rows) - 1) // _MAX_NAMES
        style = {"fontsize": "x-small", "rotation": 90 * (axis.axis_name == "x")}
        texts = label_texts(self.frame, dim, 16)
        axis.set_ticks(rows[::step], texts[::step], **style, **PLAIN_TEXT)
        return rows, rows

    def draw(
        self,
        ax: Any,
        values: xr.Variable,
        title: str,
        scale: str,
        marked: xr.Variable | None = None,
    ) -> None:
        """Draw values over the plane's dims, and stipple the `marked` cells."""
        if self.lon_lat:
            pattern_map(ax, values, self.lon_lat, title, scale, marked=marked)
            return
        down, across = self.dims
        (rows, y), (columns, x) = map(self._place, (ax.yaxis, ax.xaxis), self.dims)
        order = {down: rows, across: columns}
        image = values.isel(order).transpose(*self.dims).values
        cells = ax.pcolormesh(x, y, image, shading="nearest", **colour_scale(image))
        ax.set_facecolor(NO_VALUE)
        if marked is not None:
            dots = marked.isel(order).transpose(*self.dims).values
            stipple(ax, x + 0 * y[:, None], 0 * x + y[:, None], dots, self.aspect)
        ax.yaxis.set_inverted(not self._is_axis(down))
        set_upright(ax, self.frame, down)
        add_colour_bar(ax, cells, self.aspect, title, scale)


def _nearest_label(labels: pd.Index, wanted: Any, is_longitude: bool) -> Any:
    """Give the float label nearest to a number, unless that is over a step outside them."""
    if labels.dtype.kind != "f" or not isinstance(wanted, Real):
        return wanted
    places = labels.to_numpy(float)
    offsets = places - float(wanted)
    distances = abs((offsets + 180) % 360 - 180 if is_longitude else offsets)
    steps = np.diff(np.sort(places))
    if is_longitude:  # The widest step round the globe is the outside of the grid.
        steps = np.sort(np.r_[steps, 360 - np.ptp(places)])[:-1]
    reach = steps.max(initial=0)
    k = np.nan_to_num(distances, nan=np.inf).argmin()
    return labels[k] if distances[k] <= reach + _SAME_LABEL * abs(places[k]) else wanted


def label_in_title(frame: Frame, dim: str, position: int) -> str:
    """Write a label, after the name of its dim unless it is text."""
    label = round_grid_labels(frame.labels(dim))[position]
    text = shorten_label(label)
    return text if isinstance(label, str) else f"{shorten_label(dim)} {text}"


def _frame_of(array: xr.DataArray) -> Frame:
    return Frame.of(array, "", whole=True)


def select_plane(
    data: xr.Dataset,
    name: str,
    dims: Sequence[str],
    sel: Mapping[str, Any] | None,
    grid: Frame | None = None,
) -> tuple[xr.Dataset, Plane | None]:
    """Apply `sel`, and find what to draw among `dims` of one variable, if there is anything.

    A fit's `grid` may know places that its results do not carry.
    """
    known = {} if grid is None else lon_lat_coords(grid)
    data = data.assign_coords(
        {
            k: v
            for k, v in known.items()
            if k not in data.coords and {*v.dims} <= {*dims}
        }
    )
    whole = _frame_of(data[name])
    mapped, longitude = mapped_dims(whole), next(iter(lon_lat_coords(whole)), None)
    check_keys("sel", sel or (), whole.dims if grid is None else dims)
    sel = {
        dim: _nearest_label(whole.labels(dim), wanted, dim == longitude)
        for dim, wanted in (sel or {}).items()
    }
    data = select_labels(data, sel, whole.dims)
    selected = tuple(
        label_in_title(
            whole, dim, whole.labels(dim).get_indexer_for([data[dim].values[()]])[0]
        )
        for dim in sel
        if dim not in data.dims and dim in data.coords
    )
    data = data.squeeze([d for d in dims if d not in mapped and data.sizes.get(d) == 1])
    frame = _frame_of(data[name])
    left = [dim for dim in frame.dims if dim in dims]
    is_cut = not {*mapped} <= {*left}
    if (lon_lat := lon_lat_coords(frame)) and not (is_cut and len(left) > 1):
        return data, Plane(frame, tuple(mapped_dims(frame)), lon_lat, selected)
    if len(left) < 2:
        return data, None
    # Levels make the rows, and what is left of a map the columns.
    levels = [dim for dim in left if vertical_sign(frame, dim)]
    pair = sorted(left, key=lambda dim: (dim not in levels[:1], dim not in mapped))[:2]
    if pair[0] in mapped:
        pair.reverse()
    return data, Plane(frame, tuple(pair), {}, selected)
