"""Numbers as people write them. An ambiguous decimal mark is never guessed."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, UnitsWarning, warn
from xtfm._base.messages import Argument, say
from xtfm._linalg.blocks import Array

MISSING_MARKS = (
    "",
    ":",
    ".",
    "..",
    "...",
    "-",
    "NA",
    "N/A",
    "#N/A",
    "n/a",
    "n.a.",
    "NaN",
    "nan",
    "NULL",
    "null",
)

_MISSING = {mark.casefold() for mark in MISSING_MARKS}
# Eurostat follows a value, or its mark for a missing one, with letters that qualify it.
_FLAGGED_MISSING = re.compile(r": ?[a-z]*(?:@\w+)?")
_FLAGS = re.compile(r"(?<=\d)(?: ?[a-z]+| ?[a-z]*@[A-Z]+| ?\([a-z]+\))$")
_SPACERS = " '\u00a0\u202f\u2019"
_TO_PATTERN = str.maketrans("23456789", "11111111")
_TO_PYTHON = {
    ".": str.maketrans("", "", f",{_SPACERS}"),
    ",": str.maketrans(",", ".", f".{_SPACERS}"),
}
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺%]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł)"
_SIGN = r"[+\-\u2212]"
_DRESSED = re.compile(
    rf"\s*(?P<sign>{_SIGN})?(?:(?P<before>{_UNIT})\s*)?(?P<open>\()?(?:(?P<inside>{_UNIT})\s*)?"
    rf"(?P<late_sign>{_SIGN})?(?P<digits>[0-9.,](?:[0-9.,{_SPACERS}]*[0-9.,])?(?:[eE][+-]?[0-9]+)?)"
    rf"(?P<last_sign>-)?(?:\s*(?P<after>{_UNIT}))?(?P<close>\))?\s*"
)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{2,3}})*[{grouping}{_SPACERS}]\d{{3}}"
    digits = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+\-\u2212]?{digits}(?:[eE][+-]?\d+)?", re.ASCII)


_FORMS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: str) -> bool:
    """Say whether a cell marks a missing value."""
    return text.casefold() in _MISSING or _FLAGGED_MISSING.fullmatch(text) is not None


def is_number(text: str, flagged: bool = False) -> bool:
    """Say whether a cell is a number under either decimal mark, and maybe flagged."""
    text = _FLAGS.sub("", text) if flagged else text
    return any(form.fullmatch(text) for form in _FORMS.values())


class _Shape(NamedTuple):
    """Where the digits stand in a cell, and what stands around them."""

    digits: slice
    is_negative: bool
    unit: str
    in_brackets: bool


def _shape_of(text: str, flagged: bool) -> _Shape | None:
    """Take a cell apart, or give None if it is no number."""
    text = _FLAGS.sub("", text.rstrip()) if flagged else text
    found = _DRESSED.fullmatch(text)
    if found is None or not found["digits"].strip(".,"):
        return None
    if bool(found["open"]) != bool(found["close"]):
        return None
    signs = [sign for sign in found.group("open", "sign", "late_sign") if sign]
    # The dash of a price such as 5,- stands for no cents.
    if found["last_sign"] and found["digits"][-1].isdigit():
        signs.append("-")
    units = [unit for unit in found.group("before", "inside", "after") if unit]
    if len(signs) > 1 or len(units) > 1:
        return None
    is_negative = bool(signs) and signs != ["+"]
    return _Shape(
        slice(*found.span("digits")), is_negative, "".join(units), bool(found["open"])
    )


def looks_like_number(text: str) -> bool:
    """Say whether a cell is a number, with or without a currency or a percent sign."""
    shape = _shape_of(text, flagged=False)
    return shape is not None and is_number(text[shape.digits])


class NumberReader:
    """Reads one file's numbers, all with the same decimal mark."""

    def __init__(self, decimal: str | None, separator: str, flagged: bool) -> None:
        """Only `flagged` numbers may end in letters, which elsewhere could be a unit."""
        self.decimal, self._flagged = decimal, flagged
        # Semicolons are for files whose commas are decimal marks, so 1.234 is in doubt there.
        self._point_is_likely = separator != ";"
        # 1.701 beside 987 is what a European spreadsheet pastes.
        self._suspects_points = separator == "\t" and not flagged
        #: The sign that the numbers have, such as $ or %, by the name that `read` was given.
        self.units: dict[object, str] = {}
        self._has_warned_of_brackets = False
        #: The names under which numbers other than zero had no sign.
        self._bare: set[object] = set()
        self._is_text = bool(separator)
        #: Where a point was first taken as a decimal mark, with nothing to settle it.
        self._assumed: str | None = None

    @property
    def mark_to_try(self) -> str | None:
        """The mark with which a parser may take numbers unseen, or None if there is none."""
        is_safe = self._point_is_likely and not self._suspects_points
        return self.decimal or ("." if is_safe else None)

    def sniff(self, texts: Iterable[str]) -> None:
        """Take the mark from the first number that allows only one."""
        for text in texts if self.decimal is None else ():
            marks = [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
            if len(marks) == 1:
                self.decimal = marks[0]
                return

    def _check_unsettled(
        self, digits: Sequence[str], first: Callable[[int], tuple[str, str]]
    ) -> None:
        """Refuse, or warn of, numbers whose mark nothing in the file has settled."""
        marked = [
            at
            for at, text in enumerate(digits)
            if is_number(text) and {".", ","} & set(text)
        ]
        for at in marked:
            if "," in digits[at] or not self._point_is_likely:
                cell, where = first(at)
                raise InputError(
                    f"The number {cell!r} in {where} is ambiguous: its mark may be a "
                    f"decimal mark or separate thousands.",
                    say(
                        "Pass {} or {}.",
                        Argument("decimal", "."),
                        Argument("decimal", ","),
                    ),
                )
        whole = [at for at, text in enumerate(digits) if text.isdigit()]
        if (
            self._suspects_points
            and marked
            and whole
            and max(len(digits[at]) for at in whole) <= 3
        ):
            self._suspects_points = False
            warn(
                UnitsWarning(
                    f"The number {first(marked[0])[0]!r} stands beside "
                    f"{first(whole[0])[0]!r}, and is read as a decimal.",
                    say(
                        "If its point separates thousands, pass {decimal}.", decimal=","
                    ),
                )
            )

    def _note_units(
        self,
        name: object,
        shapes: Sequence[_Shape | None],
        first: Callable[[int], tuple[str, str]],
    ) -> None:
        for at, shape in enumerate(shapes):
            if (
                shape
                and shape.unit
                and self.units.setdefault(name, shape.unit) != shape.unit
            ):
                cell, where = first(at)
                raise InputError(
                    f"The value {cell!r} in {where} is in {shape.unit}, and earlier ones "
                    f"are in {self.units[name]}.",
                    "Convert them to one unit.",
                )
        bracketed = [
            at for at, shape in enumerate(shapes) if shape and shape.in_brackets
        ]
        if bracketed and name not in self.units and not self._has_warned_of_brackets:
            self._has_warned_of_brackets = True
            cell, where = first(bracketed[0])
            warn(
                UnitsWarning(
                    f"The value {cell!r} in {where} is read as negative, as in accounts.",
                    "If its brackets only mark a doubtful figure, remove them.",
                )
            )

    def _from_texts(
        self, texts: list[str], where: Callable[[int], str], name: object
    ) -> Array:
        """Convert many texts by looking at each of their few shapes, such as 1,111.01, once."""
        patterns = "\0".join(texts).translate(_TO_PATTERN).split("\0")
        if len(patterns) != len(texts):
            patterns = [text.translate(_TO_PATTERN) for text in texts]
        codes, distinct = pd.factorize(np.array(patterns, object))

        def first(pattern: int) -> tuple[str, str]:
            at = int(np.argmax(codes == pattern))
            return texts[at].strip(), where(at)

        shapes = [_shape_of(pattern, self._flagged) for pattern in distinct]
        if name is None:  # There is no place for a unit.
            shapes = [None if s and (s.unit or s.in_brackets) else s for s in shapes]
        digits = [
            p[s.digits] if s else "" for p, s in zip(distinct, shapes, strict=True)
        ]
        self.sniff(digits)
        if self.decimal is None:
            self._check_unsettled(digits, first)
        elif self.decimal == "," and self._assumed:
            raise InputError(
                f"The decimal mark is ambiguous: there is a point in {self._assumed}, and "
                f"later numbers suggest a comma.",
                say("If points separate thousands, pass {decimal}.", decimal=","),
            )
        decimal = self.decimal or "."
        for at, pattern in enumerate(distinct):
            if not (
                _FORMS[decimal].fullmatch(digits[at]) or is_missing(pattern.strip())
            ):
                cell, place = first(at)
                raise InputError(
                    f"The value {cell!r} in {place} is not a number with {decimal!r} as "
                    f"its decimal mark.",
                    "Correct it, take off any unit, or leave it empty if it is missing.",
                )
        self._note_units(name, shapes, first)
        if any(
            s and not s.unit and d.strip("0.,")
            for s, d in zip(shapes, digits, strict=True)
        ):
            self._bare.add(name)
        spans = [shape.digits if shape else slice(0) for shape in shapes]
        bare = "\0".join(
            [
                text[spans[code]] or "nan"
                for text, code in zip(texts, codes.tolist(), strict=True)
            ]
        )
        values = np.array(
            bare.translate(_TO_PYTHON[decimal]).split("\0"), object
        ).astype(float)
        return (
            values * np.array([-1 if s and s.is_negative else 1 for s in shapes])[codes]
        )

    def read(
        self, cells: Array, where: Callable[[int], str], name: object = None
    ) -> Array:
        """Convert cells, some or all of which may be numbers already.

        Only cells that are given a `name` may have a unit, which is kept under it.
        """
        if cells.dtype.kind == "f":
            values = cells
            self._bare.add(name)
        elif pd.api.types.infer_dtype(cells, skipna=False) == "string":
            values = self._from_texts(cells.tolist(), where, name)
        else:
            is_number_cell = np.array(
                [type(cell) in (int, float) for cell in cells], bool
            )
            values = np.where(is_number_cell, cells, np.nan).astype(float)
            if len(rest := np.flatnonzero(~is_number_cell)):
                texts = list(map(str, cells[rest]))
                values[rest] = self._from_texts(texts, lambda at: where(rest[at]), name)
        if np.isinf(values).any():
            raise InputError(
                f"The value in {where(int(np.isinf(values).argmax()))} is too large."
            )
        if self.units.get(name) == "%" and name in self._bare:
            raise InputError(
                f"Some values have a percent sign and others none, in the column of {where(0)}.",
                "Write them all in one way, as 5 may be 5% or 500%.",
            )
        is_unsettled = self._is_text and self.decimal is None and self._assumed is None
        if is_unsettled and (has_point := values % 1 > 0).any():
            self._assumed = where(int(has_point.argmax()))
        return values
