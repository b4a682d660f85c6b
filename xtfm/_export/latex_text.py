"""Any text as LaTeX that prints it, within a given width. Widths are in ems."""

import re
import unicodedata
from math import ceil

from xtfm._base.messages import printable

#: Prints a character if the engine and the font have it, and else its code. Without this,
#: pdflatex would stop, and xelatex would drop the character.
CHARACTER_MACRO = r"""\providecommand{\xtfmchar}[2]{\ifdefined\Umathcode
  \iffontchar\font"#2 #1\else[U+#2]\fi
  \else\ifcsname u8:\detokenize{#1}\endcsname#1\else[U+#2]\fi\fi}"""

_ESCAPES = {
    **{character: rf"\{character}" for character in "#$%&_{}"},
    # After the end of a row, or in an optional argument, these would be syntax.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "'": r"\textquotesingle{}",
    "`": r"\textasciigrave{}",
}
#: The pairs that a font may join into a dash, a quotation mark or an inverted mark.
_LIGATURE = re.compile(
    "[-,<>!?\u2010-\u2014\u2018\u2019][-,<>\u2010-\u2014\u2018\u2019]"
)
#: The characters that every engine prints: ASCII, and the letters of Latin-1.
_PORTABLE = re.compile("[ -~À-ÖØ-öø-ÿ]")
#: The other characters that pdflatex mostly knows: Latin letters and punctuation.
_LATIN = re.compile("[\xa0-\u017f\u2010-\u2026]")
#: The width of a character that is printed as its code.
_CODE_WIDTH = 5.2


def _width(character: str) -> float:
    """Give about the most room that a character takes in a text font."""
    if not (character.isascii() or _LATIN.match(character)):
        return _CODE_WIDTH
    if character in "MWm@%ÆŒ\u2014\u2026":
        return 1.05
    if character in " .,:;'()fijlt":
        return 0.36
    return 0.56 if character.islower() or character.isdigit() else 0.8


def _normalize(text: object) -> str:
    """Show control characters as escapes, and join accents to their letters."""
    return unicodedata.normalize("NFC", printable(text))


def text_width(text: str) -> float:
    """Estimate the width of a text on one line."""
    return sum(map(_width, _normalize(text)))


def line_count(text: str, width: float) -> int:
    """Estimate the lines that `boxed` takes. A ragged line is about three quarters full."""
    needed = text_width(text)
    return 1 if needed <= width else ceil(needed / (0.75 * width))


def escape(text: object, width: float = 10.0, with_macro: bool = True) -> str:
    """Write text for LaTeX. A word that is wider than `width` may break anywhere."""
    words = []
    for word in _normalize(text).split(" "):
        joint = r"\allowbreak{}" if text_width(word) > width else ""
        pieces = []
        for position, character in enumerate(word):
            code = f"{ord(character):04X}"
            if _PORTABLE.match(character):
                piece = _ESCAPES.get(character, character)
            elif with_macro and unicodedata.category(character)[0] not in "CZ":
                piece = rf"\xtfmchar{{{character}}}{{{code}}}"
            else:
                piece = f"{{[}}U+{code}{{]}}"
            if _LIGATURE.match(word, position):
                piece += r"\kern0pt{}"
            pieces.append(piece)
        words.append(joint.join(pieces))
    return " ".join(words)


def boxed(text: str, width: float, is_heading: bool = False) -> str:
    """Write a table's cell, on several lines if it is wider than `width`."""
    content = escape(text, width)
    if text_width(text) <= width:
        return content
    anchor, shape = ("b", r"\raggedleft") if is_heading else ("t", r"\raggedright")
    if not is_heading:
        shape += r"\hangindent1em"
        content = escape(text, width - 1)
    return rf"\parbox[{anchor}]{{{width:.1f}em}}{{{shape}\strut {content}\strut}}"
