"""Numbers as people write them. An ambiguous decimal mark is never guessed."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, UnitsWarning, warn
from xtfm._base.messages import Argument, say
from xtfm._linalg.blocks import Array
from xtfm._options.words import number_or_word

#: The cells that stand for a missing value.
MISSING_MARKS = (
    *("", ":", ".", "..", "...", "-"),
    *("NA", "N/A", "#N/A", "n/a", "n.a.", "NaN", "nan", "NULL", "null"),
)

_MISSING = {mark.casefold() for mark in MISSING_MARKS}
#: Eurostat follows a value, or its mark for a missing one, with letters that qualify it.
_FLAGGED_MISSING = re.compile(r": ?[a-z]*(?:@\w+)?")
_FLAGS = re.compile(r"(?<=\d)(?: ?[a-z]+| ?[a-z]*@[A-Z]+| ?\([a-z]+\))$")
#: Spaces and apostrophes that separate thousands.
_SPACERS = " '\u00a0\u202f\u2019"
#: Reduces a number to its pattern: 2,345.06 becomes 1,111.01.
_TO_PATTERN = str.maketrans("23456789", "11111111")
#: For each decimal mark, what turns a number into one that `float` reads.
_TO_PYTHON = {
    ".": str.maketrans("", "", f",{_SPACERS}"),
    ",": str.maketrans(",", ".", f".{_SPACERS}"),
}
_UNIT = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺%]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł)"
_SIGN = r"[+\-\u2212]"
#: A number with any sign, brackets and unit around it.
_DECORATED_NUMBER = re.compile(
    rf"\s*(?P<sign>{_SIGN})?(?:(?P<before>{_UNIT})\s*)?(?P<open>\()?(?:(?P<inside>{_UNIT})\s*)?"
    rf"(?P<late_sign>{_SIGN})?(?P<digits>[0-9.,](?:[0-9.,{_SPACERS}]*[0-9.,])?(?:[eE][+-]?[0-9]+)?)"
    rf"(?P<last_sign>-)?(?:\s*(?P<after>{_UNIT}))?(?P<close>\))?\s*"
)


def _number_format(decimal: str, grouping: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{grouping}{_SPACERS}]\d{{2,3}})*[{grouping}{_SPACERS}]\d{{3}}"
    digits = rf"(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)"
    return re.compile(rf"[+\-\u2212]?{digits}(?:[eE][+-]?\d+)?", re.ASCII)


#: The valid numbers under each decimal mark.
_NUMBER_FORMATS = {".": _number_format(".", ","), ",": _number_format(",", ".")}
#: Gives the first cell that has a pattern, and says where it is.
_Example = Callable[[int], tuple[str, str]]


def is_missing(text: str) -> bool:
    """Say whether a cell marks a missing value."""
    return text.casefold() in _MISSING or _FLAGGED_MISSING.fullmatch(text) is not None


def is_number(text: str, flagged: bool = False) -> bool:
    """Say whether a cell is a number under either decimal mark, and maybe flagged."""
    text = _FLAGS.sub("", text) if flagged else text
    return any(form.fullmatch(text) for form in _NUMBER_FORMATS.values())


class _CellFormat(NamedTuple):
    """Where the digits are in a cell, and what surrounds them."""

    digits: slice
    is_negative: bool
    unit: str
    in_brackets: bool


def _parse_format(text: str, flagged: bool) -> _CellFormat | None:
    """Take a cell apart, or give None if it is no number."""
    text = _FLAGS.sub("", text.rstrip()) if flagged else text
    match = _DECORATED_NUMBER.fullmatch(text)
    if match is None or not match["digits"].strip(".,"):
        return None
    if bool(match["open"]) != bool(match["close"]):
        return None
    signs = [sign for sign in match.group("open", "sign", "late_sign") if sign]
    # The dash of a price such as 5,- stands for no cents.
    if match["last_sign"] and match["digits"][-1].isdigit():
        signs.append("-")
    units = [unit for unit in match.group("before", "inside", "after") if unit]
    if len(signs) > 1 or len(units) > 1:
        return None
    is_negative = bool(signs) and signs != ["+"]
    return _CellFormat(
        slice(*match.span("digits")), is_negative, "".join(units), bool(match["open"])
    )


def looks_like_number(text: str) -> bool:
    """Say whether a cell is a number, with or without a currency or a percent sign."""
    form = _parse_format(text, flagged=False)
    return form is not None and is_number(text[form.digits])


def _not_a_number_error(
    cell: str, place: str, decimal: str, takes_na_values: bool
) -> InputError:
    if looks_like_number(cell) and (takes_na_values or is_number(cell)):
        return InputError(
            f"The value {cell!r} in {place} is not a number with {decimal!r} as its "
            f"decimal mark.",
            "Write all numbers with the same mark.",
        )
    # `na_values` would take a word such as "inf" for a number, and not find it.
    can_be_listed = takes_na_values and isinstance(number_or_word(cell), str)
    listing = say(
        "If it marks a missing value, list it, as in {na_values}.", na_values=[cell]
    )
    return InputError(
        f"The value {cell!r} in {place} is not a number.",
        "Correct it, take off any unit, or leave it empty.",
        listing if can_be_listed else None,
    )


class NumberReader:
    """Reads one file's numbers, all with the same decimal mark."""

    def __init__(self, decimal: str | None, separator: str, flagged: bool) -> None:
        """Only `flagged` numbers may end in letters, which elsewhere could be a unit."""
        self.decimal = decimal
        self._flagged = flagged
        # Semicolons are for files whose commas are decimal marks, so 1.234 is ambiguous there.
        self._point_is_likely = separator != ";"
        # 1.701 beside 987 is what a European spreadsheet pastes.
        self._points_may_group = separator == "\t" and not flagged
        #: The sign that the numbers have, such as $ or %, by the name that `read` was given.
        self.units: dict[object, str] = {}
        self._has_warned_of_brackets = False
        #: The names under which numbers other than zero had no sign.
        self._names_without_unit: set[object] = set()
        self._is_text = bool(separator)
        #: Where a point was first taken as a decimal mark, with nothing to confirm it.
        self._assumed_point: str | None = None

    @property
    def mark_to_try(self) -> str | None:
        """The mark with which a parser may take numbers unseen, or None if there is none."""
        is_safe = self._point_is_likely and not self._points_may_group
        return self.decimal or ("." if is_safe else None)

    def sniff(self, texts: Iterable[str]) -> None:
        """Take the mark from the first number that allows only one."""
        if self.decimal is not None:
            return
        for text in texts:
            marks = [m for m, form in _NUMBER_FORMATS.items() if form.fullmatch(text)]
            if len(marks) == 1:
                self.decimal = marks[0]
                return

    def _check_ambiguous_marks(self, digits: Sequence[str], example: _Example) -> None:
        """Refuse, or warn of, numbers whose mark nothing in the file has decided."""
        with_mark = [
            k
            for k, text in enumerate(digits)
            if is_number(text) and {".", ","} & set(text)
        ]
        for k in with_mark:
            if "," in digits[k] or not self._point_is_likely:
                cell, where = example(k)
                raise InputError(
                    f"The number {cell!r} in {where} is ambiguous: its mark may be a "
                    f"decimal mark or separate thousands.",
                    say(
                        "Pass {} or {}.",
                        Argument("decimal", "."),
                        Argument("decimal", ","),
                    ),
                )
        integers = [k for k, text in enumerate(digits) if text.isdigit()]
        are_short = bool(integers) and max(len(digits[k]) for k in integers) <= 3
        if self._points_may_group and with_mark and are_short:
            self._points_may_group = False
            warn(
                UnitsWarning(
                    f"The number {example(with_mark[0])[0]!r} stands beside "
                    f"{example(integers[0])[0]!r}, and is read as a decimal.",
                    say(
                        "If its point separates thousands, pass {decimal}.", decimal=","
                    ),
                )
            )

    def _note_units(
        self, name: object, forms: Sequence[_CellFormat | None], example: _Example
    ) -> None:
        """Record the unit under `name`, refuse a second one, and warn of brackets."""
        for k, form in enumerate(forms):
            unit = form.unit if form else ""
            if unit and self.units.setdefault(name, unit) != unit:
                cell, where = example(k)
                raise InputError(
                    f"The value {cell!r} in {where} is in {unit}, and earlier ones "
                    f"are in {self.units[name]}.",
                    "Convert them to one unit.",
                )
        bracketed = [k for k, form in enumerate(forms) if form and form.in_brackets]
        if bracketed and name not in self.units and not self._has_warned_of_brackets:
            self._has_warned_of_brackets = True
            cell, where = example(bracketed[0])
            warn(
                UnitsWarning(
                    f"The value {cell!r} in {where} is read as negative, as in accounts.",
                    "If its brackets only mark a doubtful figure, remove them.",
                )
            )

    def _choose_decimal(
        self,
        patterns: Iterable[str],
        digits: Sequence[str],
        example: _Example,
        takes_na_values: bool,
    ) -> str:
        """Give the decimal mark, and refuse a pattern that is no number under it."""
        self.sniff(digits)
        if self.decimal is None:
            self._check_ambiguous_marks(digits, example)
        elif self.decimal == "," and self._assumed_point:
            raise InputError(
                f"The decimal mark is ambiguous: there is a point in {self._assumed_point}, and "
                f"later numbers suggest a comma.",
                say("If points separate thousands, pass {decimal}.", decimal=","),
            )
        decimal = self.decimal or "."
        for k, pattern in enumerate(patterns):
            is_valid = _NUMBER_FORMATS[decimal].fullmatch(digits[k])
            if not (is_valid or is_missing(pattern.strip())):
                raise _not_a_number_error(*example(k), decimal, takes_na_values)
        return decimal

    def _parse_texts(
        self, texts: list[str], where: Callable[[int], str], name: object
    ) -> Array:
        """Convert many texts by looking at each of their few patterns, such as 1,111.01, once."""
        patterns = "\0".join(texts).translate(_TO_PATTERN).split("\0")
        if len(patterns) != len(texts):
            patterns = [text.translate(_TO_PATTERN) for text in texts]
        codes, distinct = pd.factorize(np.array(patterns, object))

        def example(pattern: int) -> tuple[str, str]:
            k = int(np.argmax(codes == pattern))
            return texts[k].strip(), where(k)

        forms = [_parse_format(pattern, self._flagged) for pattern in distinct]
        if name is None:  # There is no place for a unit.
            forms = [None if f and (f.unit or f.in_brackets) else f for f in forms]
        digits = [
            p[f.digits] if f else "" for p, f in zip(distinct, forms, strict=True)
        ]
        decimal = self._choose_decimal(distinct, digits, example, name is not None)
        self._note_units(name, forms, example)
        if any(
            f and not f.unit and d.strip("0.,")
            for f, d in zip(forms, digits, strict=True)
        ):
            self._names_without_unit.add(name)
        spans = [form.digits if form else slice(0) for form in forms]
        pairs = zip(texts, codes.tolist(), strict=True)
        joined = "\0".join([text[spans[code]] or "nan" for text, code in pairs])
        numerals = joined.translate(_TO_PYTHON[decimal]).split("\0")
        signs = np.array([-1 if form and form.is_negative else 1 for form in forms])
        return np.array(numerals, object).astype(float) * signs[codes]

    def read(
        self, cells: Array, where: Callable[[int], str], name: object = None
    ) -> Array:
        """Convert ``(cells,)`` to floats. Some or all of them may be numbers already.

        Only cells that are given a `name` may have a unit, which is kept under it. They
        are those of `read_table`, which alone takes `na_values`.
        """
        if cells.dtype.kind == "f":
            values = cells
            self._names_without_unit.add(name)
        elif pd.api.types.infer_dtype(cells, skipna=False) == "string":
            values = self._parse_texts(cells.tolist(), where, name)
        else:
            is_number_cell = np.array(
                [type(cell) in (int, float) for cell in cells], bool
            )
            values = np.where(is_number_cell, cells, np.nan).astype(float)
            rest = np.flatnonzero(~is_number_cell)
            if len(rest):
                texts = list(map(str, cells[rest]))
                values[rest] = self._parse_texts(texts, lambda k: where(rest[k]), name)
        if np.isinf(values).any():
            raise InputError(
                f"The value in {where(int(np.isinf(values).argmax()))} is too large."
            )
        if self.units.get(name) == "%" and name in self._names_without_unit:
            raise InputError(
                f"Some values have a percent sign and others none, in the column of {where(0)}.",
                "Write them all in one way, as 5 may be 5% or 500%.",
            )
        is_undecided = (
            self._is_text and self.decimal is None and self._assumed_point is None
        )
        if is_undecided and (has_point := values % 1 > 0).any():
            self._assumed_point = where(int(has_point.argmax()))
        return values
