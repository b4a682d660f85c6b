"""Containers whose columns have types: DataFrames, Parquet, Stata and JSON."""

import io
import json
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xtfm._base.errors import InputError, import_extra
from xtfm._base.memory import check_memory
from xtfm._base.process_lock import ignoring
from xtfm._linalg.blocks import MEGABYTE, spans

from .encoding import EncodedText
from .files import Source, parquet_parts

#: The most rows that are read at a time.
_PIECE_ROWS = 2**19
#: The largest file that is read whole, as JSON and typed files in archives are.
MAX_WHOLE_BYTES = 512 * MEGABYTE
#: Records in Python take this many times the bytes of their text.
_JSON_GROWTH = 12
#: Short records take more: two copies of the text, and these bytes for each record.
_RECORD_BYTES = 300
#: The bytes that each field of a record adds to that.
_FIELD_BYTES = 50
#: Stata stores whole rows, so a piece is measured in bytes.
_STATA_PIECE_BYTES = 32 * MEGABYTE
#: How a JSON file starts.
_JSON_START = re.compile(r'\s*(\{\s*"|\[\s*[{\]])')
#: How a Stata file starts, in the new format or the old.
_STATA_START = re.compile(rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00")


class TypedColumns(NamedTuple):
    """A table's titles, its length, and a way to read some of its columns in pieces."""

    titles: list[Any]
    n_rows: int
    #: Takes the positions of labels and of numbers, and yields those columns in that order.
    pieces: Callable[[Sequence[int], Sequence[int]], Iterator[pd.DataFrame]]


def open_typed(source: Source, text: EncodedText) -> TypedColumns | None:
    """Open a source, or give None if it is plain text or a spreadsheet."""
    if source.frame is not None:
        return _open_frame(source.frame)
    if source.path.is_dir():
        return _open_parquet_folder(source)
    with source.open() as (read, _):
        start = read(16)
    if start.startswith(b"PAR1") and not start[4:5].isalnum():
        return _open_parquet(source)
    if _STATA_START.match(start):
        return _open_stata(source)
    if _JSON_START.match(text.start()):
        content = _read_whole(source)
        check_memory(
            _json_memory(content) // 8,
            f"Reading the JSON of {source}",
            "Save it as CSV, which is read in pieces.",
        )
        return _open_frame(_json_rows(source, text.decode(content)))
    return None


def _json_memory(content: bytes) -> int:
    """Estimate the bytes that parsing some JSON takes."""
    objects = _RECORD_BYTES * content.count(b"{") + _FIELD_BYTES * content.count(b'":')
    return max(_JSON_GROWTH * len(content), 2 * len(content) + objects)


def _open_frame(frame: pd.DataFrame) -> TypedColumns:
    if frame.columns.nlevels > 1:
        raise InputError(
            "The DataFrame has several levels of columns.",
            "Give it one row per value, as its method stack does.",
        )
    levels = [name for name in frame.index.names if name is not None]
    if any(name not in frame.columns for name in levels):
        frame = frame.reset_index(allow_duplicates=True)

    def pieces(texts: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        wanted = [*texts, *numbers]
        return (frame.iloc[span, wanted] for span in spans(0, len(frame), _PIECE_ROWS))

    return TypedColumns(list(frame.columns), len(frame), pieces)


def _read_whole(source: Source) -> bytes:
    content = bytearray()
    with source.open() as (read, _):
        while piece := read(8 * MEGABYTE):
            content += piece
            if len(content) > MAX_WHOLE_BYTES:
                raise InputError(
                    f"{source} is above {MAX_WHOLE_BYTES // MEGABYTE} MB, the limit for "
                    f"JSON and for packed Parquet or Stata files.",
                    "Unpack it, or save it as CSV.",
                )
    return bytes(content)


def _seekable(source: Source, magic: bytes) -> Any:
    """Give the path of a plain file, or the unpacked bytes of a compressed one."""
    with source.path.open("rb") as raw:
        is_plain = source.member is None and raw.read(len(magic)) == magic
    return source.path if is_plain else io.BytesIO(_read_whole(source))


@contextmanager
def _reporting_damage(source: Source, kind: str) -> Iterator[None]:
    """Turn the errors of reading a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    # As pyarrow and pandas report a file that was cut short or is of another kind.
    except (ValueError, OSError, struct.error, LookupError, StopIteration) as error:
        raise InputError(
            f"{source} is not a readable {kind} file ({error}).",
            "Download or save it again.",
        ) from error


def _open_arrow(
    source: Source, schema: Any, n_rows: int, read: Callable[[list[str]], Iterator[Any]]
) -> TypedColumns:
    """Take Arrow's batches. Of an index that pandas saved, only named levels are columns."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    # A range is saved as its bounds alone.
    ranges = {
        str(index["name"]): index
        for index in indexes
        if isinstance(index, dict) and index["name"] is not None
    }
    stored = [name for name in schema.names if not name.startswith("__index_level_")]
    titles = [*stored, *(name for name in ranges if name not in stored)]

    def pieces(texts: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        names = [titles[k] for k in (*texts, *numbers)]
        n_read = 0
        with _reporting_damage(source, "Parquet"):
            for batch in read([name for name in names if name in stored]):
                frame = batch.to_pandas()
                is_stored = any(
                    name is not None and str(name) in stored
                    for name in frame.index.names
                )
                frame = frame.reset_index(drop=not is_stored).rename(columns=str)
                for name in set(names) - set(stored):
                    first, step = ranges[name]["start"], ranges[name]["step"]
                    frame[name] = first + step * (n_read + np.arange(len(frame)))
                n_read += len(frame)
                yield frame[names]

    return TypedColumns(titles, n_rows, pieces)


def _open_parquet(source: Source) -> TypedColumns:
    parquet = import_extra("pyarrow.parquet", "parquet", "Reading Parquet")
    location = _seekable(source, b"PAR1")

    def read(names: list[str]) -> Iterator[Any]:
        with parquet.ParquetFile(location) as file:
            yield from file.iter_batches(_PIECE_ROWS, columns=names)

    with _reporting_damage(source, "Parquet"), parquet.ParquetFile(location) as file:
        return _open_arrow(source, file.schema_arrow, file.metadata.num_rows, read)


def _open_parquet_folder(source: Source) -> TypedColumns:
    """Read the parts of one table. Folders such as year=2020 hold a column."""
    arrow = import_extra("pyarrow.dataset", "parquet", "Reading Parquet")
    with _reporting_damage(source, "Parquet"):
        parts = arrow.dataset(
            list(map(str, parquet_parts(source.path))),
            format="parquet",
            partitioning="hive",
            partition_base_dir=str(source.path),
        )
        return _open_arrow(
            source,
            parts.schema,
            parts.count_rows(),
            lambda names: parts.to_batches(columns=names, batch_size=_PIECE_ROWS),
        )


def _open_stata(source: Source) -> TypedColumns:
    with source.open() as (read, _):
        location = _seekable(source, read(4))

    def open_reader() -> Any:
        if isinstance(location, io.BytesIO):
            return pd.read_stata(io.BytesIO(location.getvalue()), iterator=True)
        return pd.read_stata(location, iterator=True)

    with _reporting_damage(source, "Stata"), open_reader() as reader:
        descriptions = reader.variable_labels()
        has_labels = bool(reader.value_labels())
        # Text makes rows far wider than numbers do. pandas has no public count of them.
        n_rows = getattr(reader, "_nobs", 0)
    names = list(descriptions)
    size = len(location.getvalue()) if isinstance(location, io.BytesIO) else source.size
    width = max(8 * len(names), size // n_rows if n_rows else 0, 1)
    length = max(1, min(_PIECE_ROWS, _STATA_PIECE_BYTES // width))

    def frames(columns: list[str], with_labels: bool) -> Iterator[pd.DataFrame]:
        with (
            _reporting_damage(source, "Stata"),
            open_reader() as reader,
            suppress(StopIteration),
        ):
            while True:
                with ignoring(category=pd.errors.CategoricalConversionWarning):
                    frame = reader.read(
                        length, columns=columns, convert_categoricals=with_labels
                    )
                if not len(frame):
                    return
                yield frame

    def pieces(texts: Sequence[int], numbers: Sequence[int]) -> Iterator[pd.DataFrame]:
        labels = {
            names[k]: _stata_labels(source, names[k], frames)
            for k in texts
            if has_labels
        }
        for frame in frames([names[k] for k in (*texts, *numbers)], False):
            for name, by_code in labels.items():
                if by_code:
                    order = [by_code[code] for code in sorted(by_code)]
                    frame[name] = pd.Categorical(
                        frame[name].map(by_code), order, ordered=True
                    )
            yield frame

    def title(name: str) -> str:
        # No name starts with a digit, so Stata renames the column 2024, and labels it "2024".
        if re.fullmatch(r"v\d+|_\d\w*", name):
            return descriptions[name] or name.lstrip("_")
        return name

    # The count of rows only moves the progress bar.
    return TypedColumns(list(map(title, names)), n_rows or size // width, pieces)


def _stata_labels(
    source: Source,
    name: str,
    frames: Callable[[list[str], bool], Iterator[pd.DataFrame]],
) -> dict[Any, str]:
    """Give a column's labels by code, unless they explain only some, or name real codes."""
    by_code: dict[Any, Any] = {}
    try:
        for codes, labels in zip(
            frames([name], False), frames([name], True), strict=True
        ):
            if not isinstance(labels[name].dtype, pd.CategoricalDtype):
                return {}
            first = codes[name].dropna().drop_duplicates()
            by_code |= dict(zip(first, labels[name][first.index], strict=True))
    except InputError:
        raise InputError(
            f"In {source}, column {name!r} gives one label to several values.",
            "Make its labels distinct, or drop them.",
        ) from None
    if not all(isinstance(label, str) for label in by_code.values()):
        return {}
    are_names = any(label != label.upper() for label in by_code.values())
    return {} if are_names and name.lower().endswith("code") else by_code


def _json_values(source: Source, text: str) -> list[Any]:
    """Parse the JSON values that follow one another in a text."""
    # Ctrl-C is noticed only in Python code, so the parser runs some for each record.
    decoder = json.JSONDecoder(object_hook=lambda record: record)
    values = []
    end = 0
    try:
        while start := re.compile(r"\S").search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is not valid JSON ({error}).", "Download it again."
        ) from error
    return values


def _json_rows(source: Source, text: str) -> pd.DataFrame:
    """Read a list of records, bare, under "data" as Comtrade has it, or one per line."""
    values = _json_values(source, text)
    records: list[Any] = []
    for value in values:
        # Among several lines of records, "error" is a column like any other.
        is_reply = isinstance(value, dict) and (len(values) == 1 or "data" in value)
        if is_reply and (complaint := value.get("error")):
            raise InputError(
                f"{source} holds an error, not data: {str(complaint)[:200]}"
            )
        rows = value.get("data", [value]) if isinstance(value, dict) else value
        records += rows if isinstance(rows, list) else [rows]
    if not records:
        raise InputError(
            f"There are no rows in {source}.", "Check the query that made it."
        )
    if not all(isinstance(row, dict) for row in records) or any(
        isinstance(cell, dict | list) for cell in records[0].values()
    ):
        raise InputError(
            f"{source} is JSON, but not a list of flat records.",
            "Save it as one, or as CSV.",
        )
    return pd.DataFrame(records)
