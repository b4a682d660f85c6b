"""Several dims that count as one, and the moves of values between the two layouts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from xtfm._base.caching import cached_property
from xtfm._linalg.blocks import Array

#: What a cell that was left out holds, by the kind of the values. Numbers hold NaN.
_ABSENT = {"b": False, "U": "", "O": ""}


@dataclass(frozen=True)
class Stack:
    """The dims of a *grid*, and those of its cells that are the labels of one stacked dim."""

    #: The length of each dim, in the order in which they are flattened.
    sizes: Mapping[str, int]
    #: The flat positions of the cells that are kept.
    kept: Array

    @classmethod
    def whole(cls, sizes: Mapping[str, int]) -> "Stack":
        """Keep every cell."""
        return cls(sizes, np.arange(prod(sizes.values())))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the grid."""
        return tuple(self.sizes.values())

    @cached_property
    def is_whole(self) -> bool:
        """Whether it has every cell, in the grid's order."""
        return np.array_equal(self.kept, np.arange(prod(self.shape)))

    @property
    def positions(self) -> dict[str, Array]:
        """Where the kept cells lie along each dim."""
        return dict(
            zip(self.sizes, np.unravel_index(self.kept, self.shape), strict=True)
        )

    def labels(self, levels: list[pd.Index]) -> pd.Index:
        """Label the kept cells, from the labels of each dim."""
        codes = list(self.positions.values())
        if len(levels) == 1:
            return levels[0][codes[0]]
        flat = [level.to_flat_index() for level in levels]
        return pd.MultiIndex(
            flat, codes, names=list(self.sizes), verify_integrity=False
        )

    def within(self, sizes: Mapping[str, int], moved: Mapping[str, Array]) -> "Stack":
        """Find the same cells in another grid, where the labels of some dims have `moved`."""
        other = replace(self, sizes={dim: sizes[dim] for dim in self.sizes})
        places = [
            moved[dim][place] if dim in moved else place
            for dim, place in self.positions.items()
        ]
        return replace(other, kept=np.ravel_multi_index(places, other.shape))

    def gather(self, values: Any, axis: int) -> Any:
        """Turn the grid's axes, which start at `axis`, into one of the kept cells."""
        after = values.shape[axis + len(self.sizes) :]
        flat = values.reshape((*values.shape[:axis], prod(self.shape), *after))
        if self.is_whole:
            return flat
        if isinstance(flat, np.ndarray):
            return flat.take(self.kept, axis)  # Faster than indexing, and in C order.
        return flat[(slice(None),) * axis + (self.kept,)]

    def scatter(self, values: Any, axis: int) -> Any:
        """Undo `gather`, lazily for a dask array."""
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        n_cells = prod(self.shape)
        if not self.is_whole:
            if isinstance(values, np.ndarray):
                values = self._on_all_cells(values, axis)
            else:
                values = values.rechunk({axis: -1})
                chunks = (*values.chunks[:axis], (n_cells,), *values.chunks[axis + 1 :])
                values = values.map_blocks(
                    self._on_all_cells, axis, chunks=chunks, meta=values
                )
        return values.reshape((*before, *self.shape, *after))

    def _on_all_cells(self, values: Array, axis: int) -> Array:
        shape = (*values.shape[:axis], prod(self.shape), *values.shape[axis + 1 :])
        dtype = np.float64 if values.dtype.kind in "iu" else values.dtype
        result = np.full(shape, _ABSENT.get(values.dtype.kind, np.nan), dtype)
        result[(slice(None),) * axis + (self.kept,)] = values
        return result
