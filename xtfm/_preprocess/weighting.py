"""The step that multiplies cells by the user's weights."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xtfm._base.caching import cached_property
from xtfm._base.errors import WeightsWarning, check_choice, warn
from xtfm._base.messages import InPython, Text, quote_items, say
from xtfm._labels.frame import Frame
from xtfm._labels.geography import area_weights
from xtfm._labels.matching import align_weights
from xtfm._linalg.blocks import Array
from xtfm._linalg.tensor import sum_of_squares
from xtfm._options.modelling import PreprocessOptions

from .cells import Cells, in_whole_labels
from .step import Effects, Step
from .stored import Role, Saved, Stored, require

#: Weights may be off a product of one vector per dim by this factor.
_NEARLY_A_PRODUCT = 1.1
#: The search for that product stops when a sweep leaves this share of the misfit.
_NO_PROGRESS = 0.99
_MAX_SWEEPS = 200

MASK_ZERO_WEIGHTS = say(
    "To give them zero weight, {} with {missing}.",
    InPython("fit da.where(weights > 0)", "mark them as missing, and fit"),
    missing="ignore",
)


@dataclass(frozen=True)
class Weighting(Step):
    """Multiplies each cell by its weight."""

    #: Shaped to broadcast over a period.
    weights: Array

    roles: ClassVar[Mapping[str, Role]] = {"weights": Role(("label",), broadcasts=True)}

    @classmethod
    def requested(
        cls, options: PreprocessOptions, da: xr.DataArray, frame: Frame
    ) -> Self | None:
        weights = options["weights"]
        if isinstance(weights, str):
            check_choice("weights", weights, ["coslat"])
            weights = area_weights(frame.grid)
        aligned = align_weights(weights, frame)
        return None if aligned is None else cls(aligned)

    def forward(self, block: Any, span: slice) -> Any:
        block *= self.weights
        return block

    def inverse(self, block: Array, span: slice) -> Array:
        block *= self.unit
        return block

    @property
    def gain(self) -> Array:
        return self.weights

    @cached_property
    def unit(self) -> Array:
        return 1 / np.where(self.weights > 0, self.weights, np.nan)

    @property
    def description(self) -> str:
        return "weighted"

    @property
    def request(self) -> Text:
        return "A fit with weights"

    def save(self, frame: Frame, effects: Effects) -> Iterator[Stored]:
        yield Stored("weights", self.weights, "weights that the data was multiplied by")

    @classmethod
    def restore(cls, saved: Saved, frame: Frame) -> Self | None:
        weights = saved.single("weights")
        if weights is None:
            return None
        require(
            ((weights >= 0) & (weights < np.inf)).all(),
            "a cell's weight is missing, infinite or negative",
        )
        return cls(weights)

    def warn_unless_product(self, cells: Cells, frame: Frame) -> None:
        """Warn of weights that spoil the factor structure: those that are no outer product."""
        if np.squeeze(self.weights).ndim < 2:
            return
        sizes = tuple(frame.cell_sizes.values())
        held = False if cells.held_at_zero is None else cells.held_at_zero
        is_free = ~np.broadcast_to(held, sizes)
        weights = np.broadcast_to(self.weights, sizes)

        lengths = zip(frame.dims, self.weights.shape[-len(sizes) :], strict=True)
        varying = frame.unstacked(dim for dim, length in lengths if length > 1)
        stack = say(
            "Let the dims of the weights count as one, with {stack}.",
            stack={"cell": tuple(varying)},
        )

        holes = is_free & (weights == 0) & ~in_whole_labels(~is_free | (weights == 0))
        if holes.any():
            warn(
                WeightsWarning(
                    f"The weights are zero in {holes.sum():,} cells that fill no whole label, "
                    f"so they are no product of one vector per dim. Those cells are fitted as "
                    f"zeros, which pulls the others' signal down.",
                    stack,
                    MASK_ZERO_WEIGHTS,
                )
            )
            return
        ratio = _distance_from_product(weights, is_free & (weights > 0))
        if ratio > _NEARLY_A_PRODUCT:
            warn(
                WeightsWarning(
                    f"The weights are no product of one vector per dim: one cell's is off by a "
                    f"factor of {ratio:.3g}. They multiply the data, which then loses its "
                    f"factor structure, so that cell's signal can be off by as much.",
                    stack,
                    f"Weights that are a product of one vector for each of "
                    f"{quote_items(frame.dims, 10)} do no harm, and nor do none.",
                )
            )


def _distance_from_product(weights: Array, counted: Array) -> float:
    """Give the largest factor by which a counted cell's weight is off one vector per dim."""
    logs = np.log(weights, out=np.zeros(counted.shape), where=counted)
    for _ in range(_MAX_SWEEPS):
        before = sum_of_squares(logs)
        for dim in range(logs.ndim):
            others = tuple(k for k in range(logs.ndim) if k != dim)
            counts = np.maximum(counted.sum(axis=others, keepdims=True), 1)
            logs -= counted * (logs.sum(axis=others, keepdims=True) / counts)
        if sum_of_squares(logs) >= _NO_PROGRESS * before:
            break
    return float(np.exp(np.abs(logs).max()))
