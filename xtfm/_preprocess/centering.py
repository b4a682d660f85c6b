"""The step that subtracts each cell's mean over time. The first pass learns it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from xtfm._linalg.blocks import Array, stored_values
from xtfm._linalg.sparse_block import SparseBlock

from .step import Effects, Step
from .stored import DamageError, Role, Saved, Stored, require

if TYPE_CHECKING:
    import xarray as xr

    from xtfm._labels.frame import Frame
    from xtfm._options.modelling import PreprocessOptions


def asks_for_centering(options: "PreprocessOptions") -> bool:
    """Say whether the option `center` is set, or another that implies it."""
    others = options["deseasonalize"], options["detrend"], options["standardize"]
    return options["center"] or any(value is not False for value in others)


@dataclass(frozen=True)
class Centering(Step):
    """Subtracts each cell's mean."""

    #: Shaped ``cells``, with NaN for a cell that was never observed. That of sparse data is
    #: a sparse block of one period.
    mean: Any = None

    roles: ClassVar[Mapping[str, Role]] = {
        "mean": Role(("label",)),
        "mean_cells": Role(("extra",), np.int64),
        "mean_values": Role(("extra",)),
    }

    @classmethod
    def requested(
        cls, options: "PreprocessOptions", da: "xr.DataArray", frame: "Frame"
    ) -> Self | None:
        return cls() if asks_for_centering(options) else None

    def _dense_mean(self) -> Array:
        return self.mean.toarray() if isinstance(self.mean, SparseBlock) else self.mean

    def forward(self, block: Any, span: slice) -> Any:
        if isinstance(block, SparseBlock):
            return block - self.mean
        block -= self._dense_mean()
        return block

    def inverse(self, block: Array, span: slice) -> Array:
        block += self._dense_mean()
        return block

    @property
    def keeps_zeros(self) -> bool:
        return not isinstance(self.mean, np.ndarray)

    @property
    def n_parameters(self) -> float:
        return 1.0

    @property
    def description(self) -> str:
        return "centred"

    def save(self, frame: "Frame", effects: Effects) -> Iterator[Stored]:
        if not isinstance(self.mean, SparseBlock):
            yield Stored("mean", self.mean, "mean over time that was subtracted")
            return
        cells = self.mean.flat_positions(range(1, self.mean.ndim)).astype(np.int64)
        text = "means over time that are not zero"
        for role, values in ("mean_cells", cells), ("mean_values", self.mean.data):
            yield Stored(role, values, text, dims=(), extra_dim="mean_entry")

    @classmethod
    def restore(cls, saved: Saved, frame: "Frame") -> Self | None:
        mean = saved.single("mean")
        if saved.arrays["mean_cells"] or saved.arrays["mean_values"]:
            mean = _sparse_mean(saved, (1, *frame.cell_sizes.values()))
        if mean is None:
            require(not saved.arrays["scale"], "it has scales and no means")
            return None
        values, never = stored_values(mean), saved.single("never_observed")
        is_unseen = False if never is None else np.isnan(values) & never
        require(
            (np.isfinite(values) | is_unseen).all(),
            "a cell's mean is missing or infinite",
        )
        return cls(mean)


def _sparse_mean(saved: Saved, shape: tuple[int, ...]) -> Any:
    cells, values = saved.single("mean_cells"), saved.single("mean_values")
    if cells is None or values is None:
        raise DamageError("it lacks a part of its means")
    require(
        cells.shape == values.shape and ((cells >= 0) & (cells < prod(shape))).all(),
        "its means do not belong to its cells",
    )
    return SparseBlock.of(np.unravel_index(cells, shape), values, shape)
