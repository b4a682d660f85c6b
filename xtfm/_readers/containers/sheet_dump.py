"""A script that turns a spreadsheet into pickled rows, within a cap on memory.

calamine lays a sheet out from its first cell to its last, and aborts the process if that
takes too much memory. A small file can ask for gigabytes, so this runs apart.

It reads (bytes, sheet, memory, cells) from standard input. It writes pairs of a stage and
its facts: "names", then "reading" for each sheet, and last "sheets" or a refusal.
"""

import io
import pickle
import sys
from contextlib import suppress
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook


def _send(stage: str, facts: Any = None) -> None:
    pickle.dump((stage, facts), sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _cap_memory(size: int) -> None:
    # Windows has no such cap, and a lower one may be in force already.
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (size, size))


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
            rows = enumerate(sheet.to_python(skip_empty_area=False), 1)
            sheets[name] = [(n, row) for n, row in rows if row.count("") < len(row)]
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
