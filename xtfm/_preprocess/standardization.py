"""The step that divides centred cells by their standard deviations. The first pass learns it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from xtfm._base.caching import cached_property
from xtfm._base.errors import InputTypeError
from xtfm._base.messages import Argument, Text, quote_items, say
from xtfm._linalg.blocks import Array

from .step import Effects, Step
from .stored import Role, Saved, Stored, require

if TYPE_CHECKING:
    import xarray as xr

    from xtfm._labels.frame import Frame
    from xtfm._options.modelling import PreprocessOptions


@dataclass(frozen=True)
class Standardization(Step):
    """Divides each cell by its scale."""

    #: The name and the number of the dim whose labels each have one scale, if cells share them.
    by: str | None = None
    dim: int | None = None
    #: Shaped ``cells``. It is zero for a constant cell, whose signal is then its mean.
    scale: Array | None = None
    #: If `by` is part of the stack `dim`, the position along it of each of the stack's labels.
    groups: Array | None = None

    roles: ClassVar[Mapping[str, Role]] = {"scale": Role(("label",))}

    @classmethod
    def requested(
        cls, options: "PreprocessOptions", da: "xr.DataArray", frame: "Frame"
    ) -> Self | None:
        by = options["standardize"]
        if not isinstance(by, str):
            return cls() if by else None
        if by not in (*frame.dims, *frame.grid.dims):
            raise InputTypeError(
                say(
                    "{standardize} names no dimension that has loadings.",
                    standardize=by,
                ),
                say(
                    "Choose one of {}, or pass {standardize} for a scale for each cell.",
                    quote_items(frame.dims, 10),
                    standardize=True,
                ),
            )
        return cls._along(by, frame)

    @classmethod
    def _along(cls, by: str, frame: "Frame") -> Self:
        for name, stack in frame.stacks.items():
            if by in stack.sizes:
                return cls(by, frame.position(name), groups=stack.positions[by])
        return cls(by, frame.position(by))

    def with_spreads(self, spreads: Array, is_observed: Array) -> Self:
        """Take each cell's standard deviation. A label's scale is the root of its mean variance."""
        if self.dim is None:
            return replace(self, scale=spreads)
        is_observed = np.broadcast_to(is_observed, spreads.shape)
        others = tuple(k for k in range(spreads.ndim) if k != self.dim)
        variances = np.sum(spreads * spreads, others, keepdims=True, where=is_observed)
        counts = is_observed.sum(others, keepdims=True)
        if self.groups is not None:
            variances, counts = (
                np.bincount(self.groups, sums.ravel())[self.groups].reshape(sums.shape)
                for sums in (variances, counts)
            )
        counts = np.maximum(counts, 1)
        return replace(
            self, scale=np.where(is_observed, np.sqrt(variances / counts), 1.0)
        )

    def forward(self, block: Any, span: slice) -> Any:
        block *= self.gain
        return block

    def inverse(self, block: Array, span: slice) -> Array:
        block *= self.unit
        return block

    @cached_property
    def gain(self) -> Array | None:
        if self.scale is None:
            return None
        return 1 / np.where(self.scale > 0, self.scale, np.inf)

    @property
    def unit(self) -> Array | float:
        return 1.0 if self.scale is None else self.scale

    @property
    def description(self) -> str:
        return "standardized" if self.by is None else f"standardized by {self.by}"

    @property
    def request(self) -> Text:
        return Argument("standardize", True)

    def save(self, frame: "Frame", effects: Effects) -> Iterator[Stored]:
        assert self.scale is not None
        yield Stored("scale", self.scale, "spread over time that was divided by")

    @classmethod
    def restore(cls, saved: Saved, frame: "Frame") -> Self | None:
        scale, by = saved.single("scale"), saved.settings["standardized_by"]
        if scale is None:
            return None
        require(
            ((scale >= 0) & (scale < np.inf)).all(),
            "a cell's scale is missing, infinite or negative",
        )
        return replace(cls() if by is None else cls._along(by, frame), scale=scale)
