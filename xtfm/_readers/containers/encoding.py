"""A text file in any encoding, as pieces of UTF-8."""

import codecs
import re
from collections.abc import Iterator

from xtfm._base.errors import InputError
from xtfm._base.messages import say
from xtfm._linalg.blocks import MEGABYTE

from .files import Source

#: The bytes that are read and parsed at a time.
PIECE_BYTES = 8 * MEGABYTE
#: The longest line that a text table may have.
_MAX_LINE_BYTES = 16 * MEGABYTE
#: The bytes at the start of a file that show its encoding and its kind.
_START_BYTES = 400
#: Western text has neither a long run of accents nor the pairs that UTF-8 makes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]")
#: Control codes that no text has.
_BINARY = re.compile(r"[\x00-\x08\x10-\x19]")
#: Byte-order marks. UTF-32's begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class EncodedText:
    """Decodes by the given encoding, else a byte-order mark, UTF-8 or Windows-1252."""

    def __init__(self, source: Source, encoding: str | None) -> None:
        if encoding is not None:
            try:
                b"a".decode(encoding, "ignore")
            except LookupError:
                raise InputError(
                    say("{encoding} is not known.", encoding=encoding),
                    say("Try {encoding}.", encoding="cp1251"),
                ) from None
        self._source = source
        self._encoding = encoding
        self._assumed_cp1252 = False
        #: How much of the file the pieces so far have come from.
        self.share_read = 0.0

    def _binary_error(self) -> InputError:
        return InputError(
            f"{self._source} has binary data, so it is not a text table, and it is no "
            f"spreadsheet, Parquet or Stata file either.",
            "Save the table as CSV from the program that made it.",
        )

    def _encoding_error(self, cause: str) -> InputError:
        if _BINARY.search(self.start()):
            return self._binary_error()
        return InputError(
            f"{self._source} {cause}.",
            say(
                "If it is a table, name its code page, as in {encoding}, or save it as UTF-8.",
                encoding="cp1250" if self._encoding == "cp1251" else "cp1251",
            ),
        )

    def check_label(self, label: str) -> None:
        """Refuse a label which shows that Windows-1252 was the wrong guess."""
        if self._assumed_cp1252 and _NOT_WESTERN.search(
            label.encode("cp1252", "replace")
        ):
            raise self._encoding_error(
                f"is not all UTF-8, and as Windows-1252 it has {label!r}"
            )

    def _as_utf8(self, piece: bytes) -> bytes:
        if not piece.isascii():
            try:
                piece.decode("utf-8")
            except UnicodeDecodeError:
                self._assumed_cp1252 = True
                return piece.decode("cp1252").encode()
        return piece

    def decode(self, content: bytes) -> str:
        """Decode all of a file at once."""
        encoding = self._encoding or _detect_encoding(content)
        try:
            if encoding:
                return content.decode(encoding)
            return self._as_utf8(content).decode()
        except UnicodeError as error:
            raise self._encoding_error(
                f"is not text in {encoding or 'UTF-8'}"
            ) from error

    def start(self) -> str:
        """Give the first characters, as far as they can be decoded."""
        with self._source.open() as (read, _):
            start = read(_START_BYTES)
        return start.decode(
            self._encoding or _detect_encoding(start) or "utf-8", "ignore"
        )

    def pieces(self) -> Iterator[bytes]:
        """Yield pieces that end at the end of a row."""
        with self._source.open() as (read, share):
            chunk = read(PIECE_BYTES)
            rest = b""
            encoding = self._encoding or _detect_encoding(chunk)
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
            try:
                while chunk:
                    following = read(PIECE_BYTES)
                    self.share_read = share()
                    if decoder:
                        chunk = decoder.decode(chunk, not following).encode()
                    text = rest + chunk
                    end = end_of_rows(text) if following else len(text)
                    piece, rest = text[:end], text[end:]
                    chunk = following
                    if b"\0" in piece:
                        raise self._binary_error()
                    if len(rest) > _MAX_LINE_BYTES:
                        raise InputError(
                            f"{self._source} is not a text table: it has a line far "
                            f"above 16 MB.",
                            "Give CSV or xlsx, with shorter rows.",
                        )
                    if piece:
                        yield self._as_utf8(piece)
            except UnicodeError as error:
                tried = encoding or "UTF-8 or Windows-1252"
                raise self._encoding_error(f"is not text in {tried}") from error


def _detect_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each Latin letter.
    even, odd = start[0:_START_BYTES:2], start[1:_START_BYTES:2]
    for zeros, encoding in ((odd, "utf-16-le"), (even, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) > 0:
            return encoding
    return None


def end_of_rows(text: bytes) -> int:
    """Find the last line end that is outside quotes, or failing that the last one."""
    newline = b"\n" if b"\n" in text else b"\r"
    last = end = text.rfind(newline) + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    while quotes % 2 and end:
        previous = text.rfind(newline, 0, text.rfind(b'"', 0, end)) + 1
        quotes -= text.count(b'"', previous, end)
        end = previous
    return end or last
