"""Values that stand for no data, and that xarray does not mask."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xtfm._base.errors import UndecodedDataWarning, warn
from xtfm._base.messages import InPython
from xtfm._linalg.blocks import Array, first_positions, stored_values

from .frame import MAX_EXAMPLES, Frame

#: What netCDF leaves in values that were never written, by their type.
_UNWRITTEN = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
#: The sizes of netCDF's own code for floats, and of those that CMIP, GrADS and GDAL use.
_HUGE_CODES = np.array(
    [9.969209968386869e36, 1e20, 1e30, 1e34, 1e36, 9.99e33, 3.4028235e38]
)
#: No code in `_HUGE_CODES` is smaller than this.
_HUGE = 0.99 * _HUGE_CODES.min()
#: A valid range that excludes a larger share of the distinct values is for other units.
_MAX_EXCLUDED_SHARE = 0.1
#: About this many values are read to check that.
_SAMPLE_SIZE = 20_000


def _unpack(numbers: Array, encoding: dict[Any, Any]) -> Array:
    scale, offset = encoding.get("scale_factor", 1), encoding.get("add_offset", 0)
    return np.asarray(numbers * scale + offset)


def _valid_range(variable: xr.Variable) -> tuple[float, float]:
    """Read the attributes' limits, in the units of the decoded values."""
    attrs, encoding = variable.attrs, variable.encoding
    min_and_max = [attrs.get("valid_min", np.nan), attrs.get("valid_max", np.nan)]
    limits = np.ravel(attrs.get("valid_range", min_and_max))
    if limits.dtype.kind not in "iuf" or len(limits) != 2:
        return -np.inf, np.inf
    keys = [key for key in attrs if str(key).startswith("valid_")]
    kinds = {np.asarray(attrs[key]).dtype.kind for key in keys}
    is_packed = "f" not in kinds and "scale_factor" in encoding
    low, high = _unpack(limits, encoding) if is_packed else limits.astype(float)
    if is_packed and encoding["scale_factor"] < 0:
        low, high = high, low
    # Unpacking rounds, and so does single precision.
    slack = abs(encoding.get("scale_factor", 0)) / 2
    low, high = low - slack - 1e-6 * abs(low), high + slack + 1e-6 * abs(high)
    return float(np.fmax(low, -np.inf)), float(np.fmin(high, np.inf))


def _range_applies(variable: xr.Variable, low: float, high: float) -> bool:
    """Say whether a range is that of these values. Arithmetic keeps attributes that it outdates."""
    step = max(1, round((variable.size / _SAMPLE_SIZE) ** (1 / variable.ndim)))
    sample = np.unique(variable[(slice(None, None, step),) * variable.ndim].to_numpy())
    excluded = int(np.count_nonzero((sample < low) | (sample > high)))
    allowed = max(2, _MAX_EXCLUDED_SHARE * len(sample))
    return excluded < len(sample) and excluded <= allowed


@dataclass(frozen=True)
class MissingCodes:
    """The values of an array that netCDF's conventions take for missing."""

    low: float = -np.inf
    high: float = np.inf
    #: For a variable of whole numbers with no fill value, what an unwritten one became.
    unwritten: float | None = None
    #: Half the step of such values.
    slack: float = 0.0

    @classmethod
    def of(cls, da: xr.DataArray) -> "MissingCodes":
        """Read an array's attributes, and how its file stored it."""
        low, high = _valid_range(da.variable)
        has_range = (low, high) != (-np.inf, np.inf)
        if has_range and not _range_applies(da.variable, low, high):
            low, high = -np.inf, np.inf
        encoding = da.encoding
        code = _UNWRITTEN.get(np.dtype(encoding.get("dtype", float)).str[1:])
        if code is None or "_FillValue" in encoding or "_FillValue" in da.attrs:
            return cls(low, high)
        unwritten = float(_unpack(np.array(code), encoding))
        return cls(low, high, unwritten, abs(encoding.get("scale_factor", 1)) / 2)

    @property
    def are_all_huge(self) -> bool:
        """Whether every code would show in a sum of squares."""
        return self == MissingCodes()

    def may_be_among(self, sum_of_squares: float) -> bool:
        """Say whether values with this sum of squares can hold a code."""
        return not (self.are_all_huge and sum_of_squares < _HUGE**2)

    @np.errstate(invalid="ignore")
    def code_mask(self, values: Array) -> Array:
        """Give a mask, of the shape of `values`, that is True at the codes."""
        is_code = np.zeros(values.shape, bool)
        if values.dtype.kind == "f" and (is_huge := abs(values) > _HUGE).any():
            ratios = abs(values[is_huge, np.newaxis]) / _HUGE_CODES
            is_code[is_huge] = (abs(ratios - 1) < 1e-7).any(axis=-1)
        if not self.are_all_huge:
            is_code |= (values < self.low) | (values > self.high)
        if self.unwritten is not None:
            is_code |= abs(values - self.unwritten) <= self.slack
        return is_code

    def warning(self, count: int, where: str) -> UndecodedDataWarning:
        """Make the warning that there are `count` codes, the first of them at `where`."""
        low, high = max(self.low, -_HUGE), min(self.high, _HUGE)
        keep = f"(da >= {low:.8g}) & (da <= {high:.8g})"
        if self.unwritten is not None:
            keep += f" & (abs(da - {self.unwritten:.10g}) > {self.slack:.3g})"
        return UndecodedDataWarning(
            f"{count:,} values are a fill value, or lie outside the attributes' valid range, "
            f"and are used as they stand: {where}.",
            InPython(
                f"Mark them as missing with da.where({keep}).", "Mark them as missing."
            ),
        )

    def warn_if_any(self, block: Array, frame: Frame, first_period: int = 0) -> None:
        """Warn of any codes in `block`, which is ``(periods, *cells)`` from `first_period`."""
        is_code = self.code_mask(stored_values(block))
        if count := int(np.count_nonzero(is_code)):
            positions = first_positions(block, is_code, MAX_EXAMPLES)
            positions[:, 0] += first_period
            warn(self.warning(count, frame.cells_text(positions.tolist(), count)))
