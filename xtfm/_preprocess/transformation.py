"""The step that applies a function, such as the logarithm, to each value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import Argument, Text, say
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Array, with_quiet_nans
from xtfm._linalg.sparse_block import SparseBlock
from xtfm._options.modelling import PreprocessOptions

from .step import Domain, Step
from .stored import Saved


class _Function(NamedTuple):
    """An increasing function, with its inverse and that inverse's derivative."""

    forward: np.ufunc
    inverse: Callable[[Array], Array]
    inverse_slope: Callable[[Array], Array]
    #: Marks the values that it cannot take, and says in words which it can.
    excludes: Callable[[Array], Array]
    domain: str
    is_logarithm: bool = True


FUNCTIONS = {
    "log": _Function(np.log, np.exp, np.exp, lambda x: x <= 0, "above 0"),
    "log1p": _Function(np.log1p, np.expm1, np.exp, lambda x: x <= -1, "above -1"),
    "sqrt": _Function(
        np.sqrt,
        lambda roots: np.square(np.maximum(roots, 0.0)),
        lambda roots: 2 * np.maximum(roots, 0.0),
        lambda x: x < 0,
        "of at least 0",
        is_logarithm=False,
    ),
    "asinh": _Function(
        np.arcsinh, np.sinh, np.cosh, lambda x: np.zeros((), bool), "of any size"
    ),
}


def domain_error(name: str, domain: str, remedy: Text | None, where: str) -> InputError:
    """Word the refusal of values that a transformation cannot take."""
    for_zeros = say(" {transformation}, which takes zeros, or", transformation="log1p")
    return InputError(
        say(
            "{transformation} needs values {}, and {}.",
            domain,
            where,
            transformation=name,
        ),
        remedy,
        say(
            "Fit with{} {transformation}, which takes any value.",
            for_zeros if name == "log" else "",
            transformation="asinh",
        ),
    )


@dataclass(frozen=True)
class Transformation(Step):
    """Applies one of `FUNCTIONS`."""

    name: str

    is_linear: ClassVar[bool] = False

    @classmethod
    def requested(
        cls, options: PreprocessOptions, da: xr.DataArray, frame: Frame
    ) -> Self | None:
        name = options["transformation"]
        return cls(name) if name in FUNCTIONS else None

    @np.errstate(all="ignore")
    def forward(self, block: Any, span: slice) -> Any:
        if isinstance(block, SparseBlock):
            return block.with_data(self.forward(with_quiet_nans(block.data), span))
        function = FUNCTIONS[self.name]
        excluded = function.excludes(block)
        function.forward(block, out=block)
        if excluded.any():
            block[excluded] = np.inf  # NaN would pass for a missing value.
        return block

    @np.errstate(over="ignore")
    def inverse(self, block: Array, span: slice) -> Array:
        return FUNCTIONS[self.name].inverse(block)

    def inverse_slope(self, block: Array) -> Array:
        return FUNCTIONS[self.name].inverse_slope(block)

    @property
    def keeps_zeros(self) -> bool:
        return not FUNCTIONS[self.name].excludes(np.zeros(1)).any()

    @property
    def domain(self) -> Domain:
        function = FUNCTIONS[self.name]
        error = partial(domain_error, self.name, function.domain, None)
        return Domain(function.excludes, error)

    @property
    def description(self) -> str:
        return self.name

    @property
    def request(self) -> Text:
        return Argument("transformation", self.name)

    @classmethod
    def restore(cls, saved: Saved, frame: Frame) -> Self | None:
        name = saved.settings["transformation"]
        return cls(name) if name in FUNCTIONS else None
