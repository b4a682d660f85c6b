"""Where the tiles lie, how large they may be, and which of them make the plan.

A tile's *core* is the cells that it gives results for, and its *window* those that it reads.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from xtfm._linalg.blocks import Array, Shape

Box = tuple[slice, ...]

#: A tile with fewer cells has too little to learn from.
MIN_CELLS = 16
#: The least and the greatest overlap on each side of a tile, in labels.
_OVERLAPS = 4, 8
#: Between those, the overlap is this share of the tile's length.
_OVERLAP_SHARE = 1 / 12
#: The fewest and the most tiles that make the plan.
_SAMPLES = 2, 6
#: Between those, they hold about this many values.
_SAMPLE_VALUES = 2**21
#: Steps of this share of a dim never return to the same place.
_GOLDEN_RATIO = 0.618


class Tile(NamedTuple):
    """Places along the non-time dims."""

    core: Box
    #: The positions of its labels, which go round a circle's end.
    window: tuple[Array, ...]
    #: The core's place in the window.
    inner: Box


@dataclass(frozen=True)
class Tiling:
    """A grid of tiles over cells of shape `sizes`."""

    sizes: Shape
    #: Of a core. The last one along a dim may be shorter.
    lengths: Shape
    #: Tiles overlap along the dims whose neighbouring labels are alike.
    are_ordered: Sequence[bool]
    #: Along these, the last label is next to the first.
    are_circles: Sequence[bool]

    @property
    def counts(self) -> Shape:
        """The number of tiles along each dim."""
        return tuple(ceil(n / k) for n, k in zip(self.sizes, self.lengths, strict=True))

    @property
    def chunks(self) -> list[Shape]:
        """The lengths of the cores along each dim."""
        return [
            tuple(min(length, size - start) for start in range(0, size, length))
            for size, length in zip(self.sizes, self.lengths, strict=True)
        ]

    @property
    def window(self) -> Shape:
        """The shape of every window. One at an edge reaches further inwards."""
        overlaps = (_OVERLAP_SHARE * np.array(self.lengths)).clip(*_OVERLAPS)
        widths = self.lengths + 2 * overlaps.astype(int) * self.are_ordered
        return tuple(np.minimum(widths, self.sizes).tolist())

    @property
    def tiles(self) -> list[Tile]:
        """All tiles, with the last dim changing fastest."""

        def along(size: int, length: int, width: int, is_circle: bool) -> Iterator[Any]:
            for start in range(0, size, length):
                stop, first = min(start + length, size), start - (width - length) // 2
                if not is_circle or width == size:
                    first = min(max(first, 0), size - width)
                window = np.arange(first, first + width) % size
                yield slice(start, stop), window, slice(start - first, stop - first)

        spans = map(along, self.sizes, self.lengths, self.window, self.are_circles)
        return [Tile(*zip(*parts, strict=True)) for parts in product(*spans)]

    def shrunk(self, max_cells: int, stored: Mapping[int, int]) -> "Tiling":
        """Cut the longest dim until a window is small enough, or a core would be too small.

        Tiles end where the `stored` chunks of an axis do, if those are no longer.
        """
        tiling = self
        while prod(tiling.window) > max_cells:
            lengths = list(tiling.lengths)
            axis = int(np.argmax(lengths))
            size, chunk = self.sizes[axis], stored.get(axis, 1)
            length = max(1, lengths[axis] - 1)
            if 1 < chunk <= length:
                lengths[axis] = length // chunk * chunk
            else:
                lengths[axis] = ceil(size / ceil(size / length))
            if prod(lengths) < MIN_CELLS:
                break
            tiling = replace(self, lengths=tuple(lengths))
        return tiling

    def samples(self, weights: Array, n_time: int) -> list[Tile]:
        """Choose a few tiles that are spread out, among those whose cells weigh much."""
        tiles = self.tiles
        totals = np.array([weights[tile.core].sum() for tile in tiles])
        if not totals.any():
            return tiles[:1]
        count = np.clip(_SAMPLE_VALUES // (n_time * prod(self.window)), *_SAMPLES)
        least = min(np.median(totals[totals > 0]) / 2, np.sort(totals)[-count:][0])
        eligible = np.flatnonzero((totals > 0) & (totals >= least))
        places = np.column_stack(np.unravel_index(eligible, self.counts))
        places = (places - places.min(axis=0) + 0.5) / (np.ptp(places, axis=0) + 1)
        count = min(count, len(eligible))
        # The dim with the most tiles is covered evenly.
        steps = np.argsort(np.argsort(self.counts, kind="stable")[::-1]) * _GOLDEN_RATIO
        chosen: list[int] = []
        for k in range(count):
            target = np.where(steps, 0.25 + k * steps, (k + 0.5) / count) % 1
            distances = np.square(places - target).sum(axis=1)
            distances[chosen] = np.inf
            chosen.append(int(distances.argmin()))
        return self._disjoint([tiles[k] for k in sorted(eligible[chosen])])

    def _disjoint(self, tiles: list[Tile]) -> list[Tile]:
        """Cut windows back to their cores if any overlap, so that no value is scored twice."""
        if not any(
            all(np.isin(a, b).any() for a, b in zip(x.window, y.window, strict=True))
            for x, y in combinations(tiles, 2)
        ):
            return tiles
        whole = (slice(None),) * len(self.sizes)
        cores = (tile.core for tile in tiles)
        return [
            Tile(core, tuple(np.r_[span] for span in core), whole) for core in cores
        ]
