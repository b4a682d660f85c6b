"""Finding and opening the files behind paths, patterns and archives."""

import bz2
import errno
import glob
import gzip
import io
import lzma
import os
import pickle
import re
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import pandas as pd

from xtfm._base.errors import InputError, InputTypeError, import_extra
from xtfm._base.messages import quote_items, say
from xtfm._base.paths import PathLike
from xtfm._linalg.blocks import MEGABYTE

#: The most that a spreadsheet may unpack to.
MAX_WORKBOOK_BYTES = 256 * MEGABYTE
#: The most cells of a spreadsheet, counting the empty ones before the last.
MAX_CELLS = 10_000_000
#: An archive may unpack to this many times its size.
MAX_RATIO = 250
#: Any archive may unpack to this much, whatever its size.
_ALWAYS_ALLOWED_BYTES = 16 * MEGABYTE

#: The function that opens each kind of compressed file, by a pattern of its first bytes.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&|\x17rE8)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
#: The first bytes of a zip archive, which an xlsx file is too.
_ZIP_MAGIC = b"PK\x03\x04"
#: The first bytes of an xls file.
_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
#: The members of a zip archive that are read.
_TABLE_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".xlsx",
    ".xls",
    ".xlsb",
    ".ods",
    ".parquet",
    ".dta",
)
#: What reading a damaged archive raises.
_ARCHIVE_ERRORS = (EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, OSError)

#: What the cells of a sheet hold in place of a value, by row from 1 and column from 0.
FailedCells = dict[tuple[int, int], str]
#: The filled rows of each sheet, with their numbers, and its failed cells.
Sheets = dict[str, tuple[list[tuple[int, list[Any]]], FailedCells]]

#: What the readers take.
Readable: TypeAlias = PathLike | pd.DataFrame | pd.Series


class Stream(NamedTuple):
    """An open source."""

    #: Reads so many of the unpacked bytes.
    read: Callable[[int], bytes]
    #: Gives the share that has been read.
    share: Callable[[], float]


@dataclass(frozen=True)
class Source:
    """A file, a member of a zip archive, a folder of Parquet parts, or a named DataFrame."""

    path: Path
    member: str | None = None
    frame: pd.DataFrame | None = field(default=None, compare=False)

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}/{self.member}"

    @property
    def name(self) -> str:
        """The name without its folders."""
        return Path(self.member or self.path).name

    @property
    def size(self) -> int:
        """The bytes on disk, or for a DataFrame those of a cell each."""
        if self.frame is not None:
            return 8 * int(self.frame.size)
        if self.path.is_dir():
            return sum(file.stat().st_size for file in parquet_parts(self.path))
        if self.member is None:
            return self.path.stat().st_size
        with zipfile.ZipFile(self.path) as archive:
            return archive.getinfo(self.member).compress_size

    @contextmanager
    def open(self) -> Iterator[Stream]:
        """Open the unpacked bytes."""
        try:
            with self.path.open("rb") as raw:
                if self.member is not None:
                    with self._open_member(raw, self.member) as stream:
                        first = raw.tell()
                        size = max(1, self.size)
                        yield Stream(stream.read, lambda: (raw.tell() - first) / size)
                    return
                with _decompressor(self.path)(raw) as stream:

                    def read(size: int) -> bytes:
                        content: bytes = stream.read(size)
                        self._check_ratio(raw.tell(), stream.tell())
                        return content

                    size = max(1, self.size)
                    yield Stream(read, lambda: raw.tell() / size)
        except _ARCHIVE_ERRORS as error:
            if getattr(error, "errno", None):
                raise  # The system's errors have a number; those of gzip and bz2 do not.
            raise InputError(
                f"{self} is a damaged archive ({error}).", "Download it again."
            ) from error

    def _open_member(self, raw: IO[bytes], member: str) -> IO[bytes]:
        archive = zipfile.ZipFile(raw)
        info = archive.getinfo(member)
        self._check_ratio(info.compress_size, info.file_size)
        try:
            return archive.open(info)
        except NotImplementedError as error:
            raise InputError(
                f"{self} is packed in a way that Python cannot read.",
                "Unpack it first.",
            ) from error

    def _check_ratio(self, packed: int, unpacked: int) -> None:
        if unpacked > max(_ALWAYS_ALLOWED_BYTES, MAX_RATIO * packed):
            raise InputError(
                f"{self} unpacks to more than {MAX_RATIO} times its size, the limit for an "
                f"archive.",
                "If it is a real table, unpack it first.",
            )

    def sheets(self, wanted: str | None) -> Sheets | None:
        """Read one sheet or all, or give None if this is no spreadsheet."""
        with self.open() as (read, _):
            start = read(4)
            if start not in (_ZIP_MAGIC, _XLS_MAGIC):
                return None
            content = start + read(MAX_WORKBOOK_BYTES)
            size = len(content)
            if start == _ZIP_MAGIC and size <= MAX_WORKBOOK_BYTES:
                members = zipfile.ZipFile(io.BytesIO(content)).infolist()
                size = sum(info.file_size for info in members)
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{self} unpacks to more than {MAX_WORKBOOK_BYTES // MEGABYTE} MB, the "
                f"limit for a spreadsheet.",
                "Save it as CSV, which is read in pieces.",
            )
        return _read_sheets(self, content, wanted, size)

    def neighbours(self) -> list["Source"]:
        """List the files in the same archive, and then those in the same folder."""
        if self.frame is not None:
            return []
        inside = _members(self.path) if self.member is not None else []
        return inside + [Source(path) for path in sorted(self.path.parent.iterdir())]


def _read_sheets(
    source: Source, content: bytes, wanted: str | None, size: int
) -> Sheets:
    """Read a workbook that unpacks to `size` bytes, or say why it cannot be read."""
    stages = _dump_sheets(content, wanted, size)
    names = stages.get("names", [])
    if "damaged" in stages:
        raise InputError(
            f"{source} is not a readable spreadsheet ({stages['damaged']})."
        )
    if "sheets" not in stages:
        culprit = stages.get("reading")
        where = f" in sheet {culprit!r}" if culprit else ""
        others = [name for name in names if name != culprit and wanted is None]
        hint = (
            say("Or name its sheet, as in {sheet}.", sheet=others[0])
            if others
            else None
        )
        raise InputError(
            f"{source} has too many cells{where}, counting the empty ones before the last.",
            "Delete any cell that lies far from the rest, or save the table as CSV.",
            hint,
        )
    if wanted is not None and wanted not in names:
        raise InputError(
            f"{source} has no sheet {wanted!r}.",
            f"Choose one of {quote_items(names, 20)}.",
        )
    sheets: Sheets = stages["sheets"]
    return sheets


def _dump_sheets(content: bytes, wanted: str | None, size: int) -> dict[str, Any]:
    """Run `sheet_dump.py`, and give the last facts of each stage that it reached."""
    calamine = import_extra("python_calamine", "xlsx", "Reading a spreadsheet")
    memory = min(256 * MEGABYTE + 40 * size, 1536 * MEGABYTE)
    libraries = str(Path(calamine.__path__[0]).parent)
    process = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("sheet_dump.py")],
        input=pickle.dumps((content, wanted, memory, MAX_CELLS)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": libraries, "RUST_BACKTRACE": "0"},
    )
    # Python ends with 1 after an exception. Any other failure is an abort for memory.
    if process.returncode == 1:
        raise RuntimeError(process.stderr.decode(errors="replace"))
    stream = io.BytesIO(process.stdout)
    stages = {}
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            stage, facts = pickle.load(stream)
            stages[stage] = facts
    return stages


def is_metadata(name: str) -> bool:
    """Say whether a file or sheet is named as one that only describes the others."""
    return "metadata" in Path(name).name.lower()


def without_metadata(names: Iterable[str]) -> list[str]:
    """Leave out the files or sheets that only describe the others."""
    all_names = list(names)
    return [name for name in all_names if not is_metadata(name)] or all_names


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(8)


def _decompressor(path: Path) -> Callable[..., Any]:
    """Choose the function that unpacks an open file. For a plain file it does nothing."""
    start = _first_bytes(path)
    for magic, opener in _DECOMPRESSORS.items():
        if re.match(magic, start):
            return opener
    return nullcontext


def _members(path: Path) -> list[Source]:
    """List the tables in a zip archive; a spreadsheet, though a zip, is one table."""
    if not _first_bytes(path).startswith(_ZIP_MAGIC) or not zipfile.is_zipfile(path):
        return [Source(path)]
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise InputError(f"{path} is protected by a password.", "Unpack it first.")
    if "[Content_Types].xml" in names or "mimetype" in names:
        return [Source(path)]
    skipped = (".", "readme")
    names = sorted(n for n in names if not Path(n).name.lower().startswith(skipped))
    tables = [name for name in names if name.lower().endswith(_TABLE_SUFFIXES)]
    if not tables:  # JSON beside other tables only describes them.
        tables = [
            n for n in names if n.lower().endswith((".json", ".jsonl", ".ndjson"))
        ]
    if not tables:
        raise InputError(
            f"{path} holds no file that ends in {', '.join(_TABLE_SUFFIXES)}."
        )
    return [Source(path, name) for name in tables]


def _named_member(path: Path) -> Source | None:
    """Read a path such as data.zip/table.csv."""
    archive = next((parent for parent in path.parents if parent.is_file()), None)
    inside = _members(archive) if archive else []
    return next((member for member in inside if Path(str(member)) == path), None)


def parquet_parts(folder: Path) -> list[Path]:
    """List the files of a folder that holds one table in Parquet, as Spark and Arrow save it."""
    files = [*folder.glob("*.parquet"), *folder.glob("*=*/**/*.parquet")]
    return sorted(file for file in files if not file.name.startswith((".", "_")))


def _is_polars(table: Any) -> bool:
    return type(table).__module__.startswith("polars.") and hasattr(
        table, "collect_schema"
    )


def _names_a_file(item: Any) -> bool:
    """Tell a path from a cell or a title, by its suffix or by the files that it names."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike)
    return Path(item).suffix[1:2].isalpha() or bool(glob.glob(item))  # noqa: PTH207


def _is_frame(table: Any) -> bool:
    if isinstance(table, pd.Series):  # Unless it is a list of paths or of frames.
        return not all(_names_a_file(item) or _is_frame(item) for item in table)
    is_arrow = hasattr(table, "column_names") and hasattr(table, "to_pandas")
    return isinstance(table, pd.DataFrame) or is_arrow or _is_polars(table)


def _as_pandas(table: Any) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else str(table.name))
    if not _is_polars(table):
        return table if isinstance(table, pd.DataFrame) else table.to_pandas()
    # polars' own conversion needs pyarrow.
    columns = {}
    for column in table.lazy().collect().get_columns():
        values = pd.Series(column.to_numpy())
        if zone := getattr(column.dtype, "time_zone", None):
            values = values.dt.tz_localize("UTC").dt.tz_convert(zone)
        columns[column.name] = values
    return pd.DataFrame(columns)


def _sources_at(path: Path) -> list[Source]:
    """List the tables at one path or pattern."""
    if member := _named_member(path):
        return [member]
    files = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
    if not files:
        raise FileNotFoundError(errno.ENOENT, "There is no such file", str(path))
    sources = []
    for file in files:
        if not file.is_dir():
            sources += _members(file)
        elif parquet_parts(file):
            sources.append(Source(file))
        else:
            raise InputError(
                f"{file} is a folder.", f"Name its files, as in '{file / '*.csv'}'."
            )
    return sources


def _lists_inputs(paths: Any) -> bool:
    """Tell a list of inputs from one that can be iterated too, such as an open file."""
    if isinstance(paths, Mapping):  # Its keys may be paths, or the titles of columns.
        return all(map(_names_a_file, paths))
    is_one = isinstance(paths, str | bytes | io.IOBase) or _is_frame(paths)
    return isinstance(paths, Iterable) and not is_one


def find_sources(paths: Readable | Iterable[Readable]) -> list[Source]:
    """List the tables at some paths, which may be patterns or zip archives."""
    inputs: list[Any] = [paths]
    if isinstance(paths, Iterable) and _lists_inputs(paths):
        inputs = list(paths)
    if not inputs:
        raise InputError(
            "No file was given.", "Check the list or pattern that made it."
        )
    sources = []
    for number, item in enumerate(inputs, 1):
        if _is_frame(item):
            name = f"DataFrame {number}" if len(inputs) > 1 else "the DataFrame"
            sources.append(Source(Path(name), frame=_as_pandas(item)))
        elif isinstance(item, str | os.PathLike):
            sources += _sources_at(Path(item).expanduser())
        else:
            raise InputTypeError(
                f"Expected a path or a DataFrame, not {type(item).__name__}.",
                "Pass the file's path, or make a DataFrame of the data.",
            )
    return sources
