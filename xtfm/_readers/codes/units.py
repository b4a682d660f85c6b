"""The units and scales of trade files, and their conversion."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import UnitsWarning, warn
from xtfm._base.messages import Text, quote_items, say
from xtfm._linalg.blocks import Array

#: Units of weight in tonnes, by their names as `column_key` reduces them.
TONNES = {
    "kg": 1e-3,
    "100kg": 0.1,
    **dict.fromkeys(("t", "tonne", "tonnes"), 1.0),
    **dict.fromkeys(("1000t", "1000tonnes"), 1e3),
}
#: Units of value in dollars, likewise.
DOLLARS = {
    **dict.fromkeys(("us", "usd"), 1.0),
    **dict.fromkeys(("1000us", "1000usd"), 1e3),
    **dict.fromkeys(("millionus", "millionusd"), 1e6),
}
#: The power of ten that each word stands for.
_SCALE_WORDS = {"unit": 0, "thousand": 3, "million": 6, "billion": 9, "trillion": 12}


def power_of_ten(text: str) -> int | None:
    """Read a scale such as 6 or Millions; None if it is neither."""
    text = text.removesuffix(".0")
    if re.fullmatch(r"-?[0-9]|1[0-2]", text):
        return int(text)
    return _SCALE_WORDS.get(text.casefold().removesuffix("s"))


class FlowKind(NamedTuple):
    """The direction of a row, and the factor that converts its value to the layout's units."""

    direction: int
    factor: float
    #: Its unit, if that cannot be converted.
    unknown_unit: str | None = None


def _rescale(values: Array, multiplier: float) -> Array:
    """Change the unit, without turning whole dollars into near misses."""
    if multiplier == 1:
        return values
    if multiplier < 1:
        return values / round(1 / multiplier)
    scaled = values * float(multiplier)
    whole = np.rint(scaled)
    # Dividing back gives the very number that was read only if `whole` was meant.
    return np.where(whole / multiplier == values, whole, scaled)


class Units:
    """Converts values, and remembers what it could not convert."""

    def __init__(self) -> None:
        self._unknown_units: set[str] = set()
        self._codes_in_unknown_units: set[int] = set()
        self._codes_in_known_units: set[int] = set()
        #: The entries of each column of units that a user's own table has.
        self._unit_entries: dict[str, set[str]] = {}

    @property
    def unconverted_codes(self) -> list[int]:
        """The commodities that have rows only in units that cannot be converted."""
        return sorted(self._codes_in_unknown_units - self._codes_in_known_units)

    def convert(
        self, amounts: Array, kinds: Array, meanings: Sequence[FlowKind]
    ) -> Array:
        """Convert `amounts` to the layout's units, or to NaN if theirs is unknown.

        `amounts` and `kinds` are ``(rows,)``, and `kinds` has positions in `meanings`.
        """
        factors = np.array(
            [np.nan if m.unknown_unit is not None else m.factor for m in meanings]
        )
        if (factors == factors[0]).all():
            return _rescale(amounts, factors[0])
        values = np.full(len(amounts), np.nan)
        by_row = factors[kinds]
        for factor in np.unique(factors[~np.isnan(factors)]):
            rows = by_row == factor
            values[rows] = _rescale(amounts[rows], factor)
        return values

    def note_rows(
        self, kinds: Array, codes: Array, meanings: Sequence[FlowKind]
    ) -> None:
        """Note the units and the commodities of some rows that are read."""
        is_unknown = np.array([bool(m.unknown_unit) for m in meanings])[kinds]
        self._unknown_units.update(
            meanings[kind].unknown_unit or "" for kind in np.unique(kinds[is_unknown])
        )
        self._codes_in_unknown_units.update(np.unique(codes[is_unknown]).tolist())
        self._codes_in_known_units.update(np.unique(codes[~is_unknown]).tolist())

    def note_column(self, name: str, entries: Sequence[str]) -> None:
        """Note entries of a column that may give a unit, and that no role reads."""
        texts = (entry.strip().removesuffix(".0") for entry in entries)
        self._unit_entries.setdefault(name, set()).update(filter(None, texts))

    def warn(self, units: str, codes: Sequence[str], columns: Any) -> None:
        """Name the units that were not converted. `columns` is the user's argument."""
        if self._unknown_units:
            message = (
                f"Rows in {quote_items(sorted(self._unknown_units))} cannot be converted to "
                f"{units}, so their flows are NaN unless another row gives them."
            )
            if items := [codes[number] for number in self.unconverted_codes]:
                message += f" With no other rows, {quote_items(items)} cannot be shown."
            warn(UnitsWarning(message))
        for name, seen in self._unit_entries.items():
            if len(seen) > 1:
                remedy: Text = "If it is their unit, convert them in the table."
                if all(power_of_ten(entry) is not None for entry in seen):
                    remedy = say(
                        "If each is yet to be multiplied by this scale, pass {columns}.",
                        columns={**columns, "scale": name},
                    )
                warn(
                    UnitsWarning(
                        f"{name} varies between rows ({quote_items(sorted(seen))}), and the "
                        f"values are read as they stand.",
                        remedy,
                    )
                )
