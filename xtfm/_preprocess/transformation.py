"""The functions that may be applied to each value before it is fitted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtfm._linalg.blocks import Array
from xtfm._preprocess.intensity.margins import INTENSITY


@dataclass(frozen=True)
class Transformation:
    """An increasing function, with its inverse and that inverse's slope."""

    function: np.ufunc
    inverse: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    #: Marks the values that it cannot take.
    refuses: Callable[[Array], Array]
    #: The values that it can take, in words.
    domain: str

    @property
    def keeps_zero(self) -> bool:
        """Whether it takes 0 to 0."""
        return not self.refuses(np.zeros(1)).any()

    @np.errstate(all="ignore")
    def apply_in_place(self, block: Array) -> None:
        """Transform a block. A refused value becomes infinite, so as not to pass for a gap."""
        refused = self.refuses(block)
        self.function(block, out=block)
        if refused.any():
            block[refused] = np.inf


def _square(roots: Array) -> Array:
    return np.square(np.maximum(roots, 0.0))


def _twice(roots: Array) -> Array:
    return 2 * np.maximum(roots, 0.0)


def _not_above_zero(block: Array) -> Array:
    return block <= 0


def _not_above_minus_one(block: Array) -> Array:
    return block <= -1


def _negative(block: Array) -> Array:
    return block < 0


def _nothing(block: Array) -> Array:
    return np.zeros((), bool)


TRANSFORMATIONS = {
    "log": Transformation(np.log, np.exp, np.exp, _not_above_zero, "above 0"),
    "log1p": Transformation(
        np.log1p, np.expm1, np.exp, _not_above_minus_one, "above -1"
    ),
    "sqrt": Transformation(np.sqrt, _square, _twice, _negative, "of at least 0"),
    "asinh": Transformation(np.arcsinh, np.sinh, np.cosh, _nothing, "of any size"),
    # It is no function of one value alone, and has a file of its own.
    INTENSITY: Transformation(np.log1p, np.expm1, np.exp, _negative, "of at least 0"),
}
