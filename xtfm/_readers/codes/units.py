"""The units and scales of trade files, and their conversion."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xtfm._base.errors import UnitsWarning, warn
from xtfm._base.messages import quoted, say
from xtfm._linalg.blocks import Array

#: Units, by the keys of their names, in tonnes and in dollars.
TONNES = {
    "kg": 1e-3,
    "100kg": 0.1,
    **dict.fromkeys(("t", "tonne", "tonnes"), 1.0),
    **dict.fromkeys(("1000t", "1000tonnes"), 1e3),
}
DOLLARS = {
    **dict.fromkeys(("us", "usd"), 1.0),
    **dict.fromkeys(("1000us", "1000usd"), 1e3),
    **dict.fromkeys(("millionus", "millionusd"), 1e6),
}
_SCALE_WORDS = {"unit": 0, "thousand": 3, "million": 6, "billion": 9, "trillion": 12}


def power_of_ten(text: str) -> int | None:
    """Read a scale such as 6 or Millions; None if it is neither."""
    if re.fullmatch(r"-?[0-9]|1[0-2]", text := text.removesuffix(".0")):
        return int(text)
    return _SCALE_WORDS.get(text.casefold().removesuffix("s"))


class Flow(NamedTuple):
    """Which way a row's goods go, and what takes its value to the layout's units."""

    direction: int
    factor: float
    #: Its unit, if that cannot be converted.
    odd_unit: str | None = None


def _scaled(values: Array, multiplier: float) -> Array:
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
        self._odd_units: set[str] = set()
        self._odd_codes: set[int] = set()
        self._known_codes: set[int] = set()
        #: The entries of each column of units that a user's own table has.
        self._entries: dict[str, set[str]] = {}

    @property
    def unconverted_codes(self) -> list[int]:
        """The commodities that have rows only in units that cannot be converted."""
        return sorted(self._odd_codes - self._known_codes)

    def converted(
        self, amounts: Array, kinds: Array, meanings: Sequence[Flow]
    ) -> Array:
        """Give values in the layout's units. `kinds` has positions in `meanings`."""
        factors = np.array(
            [np.nan if m.odd_unit is not None else m.factor for m in meanings]
        )
        if (factors == factors[0]).all():
            return _scaled(amounts, factors[0])
        values, by_row = np.full(len(amounts), np.nan), factors[kinds]
        for factor in np.unique(factors[~np.isnan(factors)]):
            rows = by_row == factor
            values[rows] = _scaled(amounts[rows], factor)
        return values

    def note_rows(self, kinds: Array, codes: Array, meanings: Sequence[Flow]) -> None:
        """Note the units and the commodities of some rows that are read."""
        is_odd = np.array([bool(m.odd_unit) for m in meanings])[kinds]
        self._odd_units.update(
            meanings[at].odd_unit or "" for at in np.unique(kinds[is_odd])
        )
        self._odd_codes.update(np.unique(codes[is_odd]).tolist())
        self._known_codes.update(np.unique(codes[~is_odd]).tolist())

    def note_column(self, name: str, entries: Sequence[str]) -> None:
        """Note entries of a column that may give a unit, and that no role reads."""
        found = (entry.strip().removesuffix(".0") for entry in entries)
        self._entries.setdefault(name, set()).update(filter(None, found))

    def warn(self, units: str, codes: Sequence[str], columns: Any) -> None:
        """Name the units that were not converted. `columns` is the user's argument."""
        if self._odd_units:
            items = [codes[at] for at in self.unconverted_codes]
            warn(
                UnitsWarning(
                    f"Rows in {quoted(sorted(self._odd_units))} cannot be converted to "
                    f"{units}, so their flows are NaN unless another row gives them."
                    + (
                        f" With no other rows, {quoted(items)} cannot be shown."
                        if items
                        else ""
                    )
                )
            )
        for name, seen in self._entries.items():
            if len(seen) > 1:
                remedy = (
                    say(
                        "If each is yet to be multiplied by this scale, pass {columns}.",
                        columns={**columns, "scale": name},
                    )
                    if all(power_of_ten(entry) is not None for entry in seen)
                    else "If it is their unit, convert them in the table."
                )
                warn(
                    UnitsWarning(
                        f"{name} varies between rows ({quoted(sorted(seen))}), and the "
                        f"values are read as they stand.",
                        remedy,
                    )
                )
