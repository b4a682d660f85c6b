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
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeAlias

import pandas as pd

from xtfm._base.errors import InputError, InputTypeError, import_extra
from xtfm._base.messages import quoted, say
from xtfm._base.paths import PathLike
from xtfm._linalg.blocks import MEGABYTE

MAX_WORKBOOK_BYTES = 256 * MEGABYTE
MAX_CELLS = 10_000_000
#: Past its first bytes, an archive may unpack to this many times its size.
MAX_RATIO = 250
_FREE_BYTES = 16 * MEGABYTE

_PACKED: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&|\x17rE8)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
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
_DAMAGE = (EOFError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, OSError)

#: The filled rows of each sheet, with their numbers.
Sheets = dict[str, list[tuple[int, list[Any]]]]


#: What the readers take.
Readable: TypeAlias = PathLike | pd.DataFrame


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
            return sum(part.stat().st_size for part in parquet_parts(self.path))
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
                        first, size = raw.tell(), max(1, self.size)
                        yield Stream(stream.read, lambda: (raw.tell() - first) / size)
                    return
                start = _first_bytes(self.path)
                opener = next(
                    (f for magic, f in _PACKED.items() if re.match(magic, start)),
                    nullcontext,
                )
                with opener(raw) as stream:

                    def read(size: int) -> bytes:
                        content: bytes = stream.read(size)
                        self._check_ratio(raw.tell(), stream.tell())
                        return content

                    size = max(1, self.size)
                    yield Stream(read, lambda: raw.tell() / size)
        except _DAMAGE as error:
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
        if unpacked > max(_FREE_BYTES, MAX_RATIO * packed):
            raise InputError(
                f"{self} unpacks to more than {MAX_RATIO} times its size, the limit for an "
                f"archive.",
                "If it is a real table, unpack it first.",
            )

    def sheets(self, wanted: str | None) -> Sheets | None:
        """Read one sheet or all, or give None if this is no spreadsheet."""
        with self.open() as (read, _):
            start = read(4)
            if start not in (_ZIP, _OLD_WORKBOOK):
                return None
            content = start + read(MAX_WORKBOOK_BYTES)
            size = len(content)
            if start == _ZIP and size <= MAX_WORKBOOK_BYTES:
                members = zipfile.ZipFile(io.BytesIO(content)).infolist()
                size = sum(info.file_size for info in members)
        if size > MAX_WORKBOOK_BYTES:
            raise InputError(
                f"{self} unpacks to more than {MAX_WORKBOOK_BYTES // MEGABYTE} MB, the "
                f"limit for a spreadsheet.",
                "Save it as CSV, which is read in pieces.",
            )
        stages = _dump_sheets(content, wanted, size)
        names = stages.get("names", [])
        if "damaged" in stages:
            raise InputError(
                f"{self} is not a readable spreadsheet ({stages['damaged']})."
            )
        if "sheets" not in stages:
            culprit = stages.get("reading")
            where = f" in sheet {culprit!r}" if culprit else ""
            others = [name for name in names if name != culprit and wanted is None]
            raise InputError(
                f"{self} has too many cells{where}, counting the empty ones before the last.",
                "Delete any cell that lies far from the rest, or save the table as CSV.",
                say("Or name its sheet, as in {sheet}.", sheet=others[0])
                if others
                else None,
            )
        if wanted is not None and wanted not in names:
            raise InputError(
                f"{self} has no sheet {wanted!r}.",
                f"Choose one of {quoted(names, 20)}.",
            )
        sheets: Sheets = stages["sheets"]
        return sheets

    def neighbours(self) -> list["Source"]:
        """List the files in the same archive, and then those in the same folder."""
        if self.frame is not None:
            return []
        inside = _members(self.path) if self.member is not None else []
        return inside + [Source(path) for path in sorted(self.path.parent.iterdir())]


def _dump_sheets(content: bytes, wanted: str | None, size: int) -> dict[str, Any]:
    """Run `sheet_dump.py`, and give the last facts of each stage that it reached."""
    calamine = import_extra("python_calamine", "xlsx", "Reading a spreadsheet")
    memory = min(256 * MEGABYTE + 40 * size, 1536 * MEGABYTE)
    libraries = str(Path(calamine.__path__[0]).parent)
    done = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("sheet_dump.py")],
        input=pickle.dumps((content, wanted, memory, MAX_CELLS)),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": libraries, "RUST_BACKTRACE": "0"},
    )
    # Python ends with 1 after an exception. Any other failure is an abort for memory.
    if done.returncode == 1:
        raise RuntimeError(done.stderr.decode(errors="replace"))
    stream, stages = io.BytesIO(done.stdout), {}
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
    every = list(names)
    return [name for name in every if not is_metadata(name)] or every


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(8)


def _members(path: Path) -> list[Source]:
    """List the tables in a zip archive; a spreadsheet, though a zip, is one table."""
    if not _first_bytes(path).startswith(_ZIP) or not zipfile.is_zipfile(path):
        return [Source(path)]
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if any(info.flag_bits & 1 for info in archive.infolist()):
            raise InputError(f"{path} is protected by a password.", "Unpack it first.")
    if "[Content_Types].xml" in names or "mimetype" in names:
        return [Source(path)]
    shown = [
        n for n in sorted(names) if not Path(n).name.lower().startswith((".", "readme"))
    ]
    # JSON beside other tables only describes them.
    tables = [name for name in shown if name.lower().endswith(_TABLE_SUFFIXES)] or [
        name for name in shown if name.lower().endswith((".json", ".jsonl", ".ndjson"))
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
    return next((each for each in inside if Path(str(each)) == path), None)


def parquet_parts(folder: Path) -> list[Path]:
    """List the files of a folder that holds one table in Parquet, as Spark and Arrow save it."""
    parts = [*folder.glob("*.parquet"), *folder.glob("*=*/**/*.parquet")]
    return sorted(part for part in parts if not part.name.startswith((".", "_")))


def _is_polars(table: Any) -> bool:
    return type(table).__module__.startswith("polars.") and hasattr(
        table, "collect_schema"
    )


def _is_frame(table: Any) -> bool:
    is_arrow = hasattr(table, "column_names") and hasattr(table, "to_pandas")
    return isinstance(table, pd.DataFrame) or is_arrow or _is_polars(table)


def _as_pandas(table: Any) -> pd.DataFrame:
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


def find(paths: Readable | Iterable[Readable]) -> list[Source]:
    """List the tables at some paths, which may be patterns or zip archives."""
    is_one = isinstance(paths, str | os.PathLike) or _is_frame(paths)
    given: list[Any] = (
        list(paths) if isinstance(paths, Iterable) and not is_one else [paths]
    )
    if not given:
        raise InputError(
            "No file was given.", "Check the list or pattern that made it."
        )
    sources = []
    for number, each in enumerate(given, 1):
        if _is_frame(each):
            name = f"DataFrame {number}" if len(given) > 1 else "the DataFrame"
            sources.append(Source(Path(name), frame=_as_pandas(each)))
            continue
        if not isinstance(each, str | os.PathLike):
            raise InputTypeError(
                f"Expected a path or a DataFrame, not {type(each).__name__}."
            )
        path = Path(each).expanduser()
        if member := _named_member(path):
            sources.append(member)
            continue
        found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
        if not found:
            raise FileNotFoundError(errno.ENOENT, "There is no such file", str(path))
        for file in found:
            if not file.is_dir():
                sources += _members(file)
            elif parquet_parts(file):
                sources.append(Source(file))
            else:
                raise InputError(
                    f"{file} is a folder.", f"Name its files, as in '{file / '*.csv'}'."
                )
    return sources
