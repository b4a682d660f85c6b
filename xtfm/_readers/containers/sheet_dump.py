"""A script that turns a spreadsheet into pickled rows, within a cap on memory.

calamine lays a sheet out from its first cell to its last, and aborts the process if that
takes too much memory. A small file can ask for gigabytes, so this runs apart.

It reads (bytes, sheet, memory, cells) from standard input. It writes pairs of a stage and
its facts: "names", then "reading" for each sheet, and last "sheets" or a refusal.
"""

import io
import pickle
import re
import sys
from contextlib import suppress
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook

#: In a sheet's XML, a cell of the type "error", with its text as the group.
_ERROR = rb't="e"[^>]*>(?:<f[^>]*>(?:[^<]*</f>)?)?<v>([^<]*)'
#: The end of a formula that no result follows. That of a shared formula is an empty tag.
_NO_RESULT = rb"<(?:/f|f [^>]*/)>(?:<v ?/>|<v></v>)?</c>"


def _send(stage: str, facts: Any = None) -> None:
    pickle.dump((stage, facts), sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _cap_memory(size: int) -> None:
    # Windows has no such cap, and a lower one may be in force already.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


def _sheet_xml(content: bytes, name: str) -> bytes:
    """Give a sheet of an xlsx file, or nothing for a workbook of another kind."""
    # These take longer to import than a small sheet takes to read.
    from xml.etree.ElementTree import ParseError, fromstring
    from zipfile import BadZipFile, ZipFile

    with (
        suppress(BadZipFile, KeyError, ParseError),
        ZipFile(io.BytesIO(content)) as book,
    ):
        links = fromstring(book.read("xl/_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.attrib["Target"] for link in links}
        for sheet in fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
            for key, link_id in sheet.items():
                if sheet.get("name") == name and key.endswith("}id"):
                    return book.read("xl/" + targets[link_id].split("xl/")[-1])
    return b""


def _failed_cells(xml: bytes) -> dict[tuple[int, int], str]:
    """Find the errors, and the formulas with no result. calamine gives both as empty."""
    cells = {}
    for pattern in (_NO_RESULT, _ERROR) if b"<f" in xml else (_ERROR,):
        for match in re.finditer(pattern, xml):
            tag = xml[xml.rfind(b"<c", 0, match.start()) : match.end()].split(b">")[0]
            address = re.search(rb' r="([A-Z]+)(\d+)"', tag)
            # A formula of the type "str" may have the empty text as its result.
            if address and b't="str"' not in tag:
                column = 0
                for letter in address[1]:
                    column = 26 * column + letter - ord("A") + 1
                text = match[1].decode(errors="replace") if match.lastindex else ""
                cells[int(address[2]), column - 1] = text
    return cells


def _dump(content: bytes, wanted: str | None, cells_left: int) -> None:
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    _send("names", book.sheet_names)
    sheets = {}
    for name in book.sheet_names:
        if wanted in (None, name):
            _send("reading", name)
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            cells_left -= (last_row + 1) * (last_column + 1)
            if cells_left < 0:
                raise MemoryError
            rows, has_blanks = [], False
            for number, row in enumerate(sheet.to_python(skip_empty_area=False), 1):
                n_blank = row.count("")
                if n_blank < len(row):
                    rows.append((number, row))
                    has_blanks = has_blanks or n_blank > 0
            failed = _failed_cells(_sheet_xml(content, name)) if has_blanks else {}
            sheets[name] = rows, failed
    _send("sheets", sheets)


def _main() -> None:
    content, wanted, memory, cells = pickle.load(sys.stdin.buffer)
    _cap_memory(memory)
    try:
        _dump(content, wanted, cells)
    except MemoryError:
        _send("too large")
    except BaseException as error:
        # A panic in calamine has a class that cannot be imported.
        if not (isinstance(error, CalamineError) or "Panic" in type(error).__name__):
            raise
        large = "limit exceeded" in str(error) or "pointer is null" in str(error)
        _send("too large" if large else "damaged", str(error))


if __name__ == "__main__":
    _main()
