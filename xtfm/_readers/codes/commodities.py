"""Commodity codes, mostly of the Harmonized System (HS)."""

import re
from collections.abc import Container, Sequence

#: The code for all goods. Being empty, it is a prefix of every other.
TOTAL = ""
#: The last heading of each chapter from 00 on, in any revision of the HS.
_LAST_HEADINGS = (
    *(0, 6, 10, 9, 10, 11, 4, 14, 14, 10, 8, 9, 14, 2, 4, 22, 5, 4, 6, 5),
    *(9, 6, 9, 9, 4, 30, 21, 16, 53, 42, 6, 5, 15, 7, 7, 7, 6, 7, 27, 26),
    *(17, 15, 6, 4, 21, 4, 2, 7, 23, 11, 7, 13, 12, 11, 8, 16, 9, 5, 11, 11),
    *(6, 17, 17, 10, 6, 7, 3, 4, 15, 14, 20, 18, 29, 26, 19, 8, 16, 0, 6, 7),
    *(7, 13, 15, 11, 87, 49, 9, 16, 7, 8, 33, 14, 9, 7, 6, 8, 20, 6, 99, 99),
)


def may_be_hs(texts: Sequence[str]) -> bool:
    """Say whether codes of no named classification can be the HS's, rather than item numbers."""
    codes = [code for text in texts if (code := hs_code(text)) is not None]
    invalid = [
        code
        for code in codes
        if code[:4].isdecimal()
        and len(code) >= 4
        and not 0 < int(code[2:4]) <= _LAST_HEADINGS[int(code[:2])]
    ]
    # Customs offices add a few long codes of their own.
    has_few_invalid = len(invalid) <= len(codes) / 10 and all(
        len(code) > 4 for code in invalid
    )
    return has_few_invalid and len(codes) == len(texts) and "00" not in codes


def is_intact_tariff_line(text: str) -> bool:
    """Say whether a long code of odd length, such as Japan's, cannot have lost a zero."""
    if len(text) < 7 or len(text) % 2 == 0 or not text.isdecimal():
        return False
    return not 0 < int(text[1:3]) <= _LAST_HEADINGS[int(text[0])]


def hs_code(
    text: str, digits: int = 0, intact_lengths: Container[int] = ()
) -> str | None:
    """Normalize a code and restore a leading zero that was lost; None if it is no code.

    The code is padded to `digits`, or else to an even length. Codes of `intact_lengths`
    are known to have lost no zero.
    """
    text = text.strip().upper()
    if text in ("TOTAL", "ALL"):
        return TOTAL
    if re.fullmatch(r"\d{4}([. ]\d\d)+", text):
        text = re.sub("[. ]", "", text)
    # Letters stand in the codes of confidential or unspecified goods.
    if not re.fullmatch(r"\d|\d\d[0-9A-Z]{0,10}", text):
        return None
    if len(text) in intact_lengths or is_intact_tariff_line(text):
        return text
    return text.zfill(digits or len(text) + len(text) % 2)


def other_code(text: str) -> str | None:
    """Keep a code of another classification as it is; None if it is no code."""
    if text.upper() in ("TOTAL", "ALL"):
        return TOTAL
    return text if re.fullmatch(r"[0-9A-Z._-]{1,20}", text) else None


def ancestors(code: str) -> list[str]:
    """List the coarser codes that contain one, the nearest first."""
    return [code[:length] for length in range(len(code) - 1, 0, -1)]
