"""A progress bar over the bytes of some sources."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from math import ceil

from xtfm._linalg.blocks import MEGABYTE
from xtfm._passes.executor import Progress
from xtfm._passes.progress_bar import progress_bar
from xtfm._readers.containers.files import Source
from xtfm._readers.parsing.table import Batch, Table


def _megabytes(source: Source) -> int:
    return ceil(source.size / MEGABYTE)


@contextmanager
def reading_bar(
    progress: bool | None, title: str, sources: Sequence[Source]
) -> Iterator[Progress]:
    """Give a bar whose length is that of the sources."""
    with progress_bar(progress, title, "MB") as bar:
        if bar.active:
            bar.start_pass(sum(map(_megabytes, sources)))
        yield bar


def track_batches(
    batches: Iterable[Batch], table: Table, bar: Progress
) -> Iterator[Batch]:
    """Move a bar along as a table's batches are taken."""
    size = _megabytes(table.source) if bar.active else 0
    done = 0
    for batch in batches:
        yield batch
        step = int(size * min(1.0, table.share_read)) - done
        bar.advance(step)
        done += step
    bar.advance(size - done)
