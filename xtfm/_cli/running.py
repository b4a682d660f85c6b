"""What the commands share: checking outputs, opening inputs and writing results."""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from xtfm._base.messages import printable, quote_items
from xtfm._base.paths import resolve_links
from xtfm._export.datasets import restore_time_zones
from xtfm._export.destinations import check_format, check_outputs, write_result
from xtfm._export.marks import Marks, mark_spellings, saved_marks
from xtfm._export.sheets import NamedTable
from xtfm._passes.progress_bar import progress_bar
from xtfm._result.tensor_factor_fit import TensorFactorFit, open_fit
from xtfm._storage.atomic import backup_of

from .inputs import Input, files_read, open_input


def check_destinations(
    arguments: Namespace, inputs: Iterable[Path], is_fit: bool = False
) -> None:
    check_outputs(arguments.output, getattr(arguments, "report", None), inputs)
    check_format(arguments.output, is_fit, "writes_latex" in arguments)


def fit_files(path: Path) -> list[Path]:
    """List the paths that opening a saved fit may read."""
    return [resolve_links(path), backup_of(resolve_links(path))]


@contextmanager
def open_marked(
    arguments: Namespace, every_period: bool = False
) -> Iterator[tuple[Input, Marks]]:
    """Open the input, with labels that the outputs can write as they were read."""
    with open_input(arguments, every_period) as data:
        marks = saved_marks(data.da.coords.variables)
        data.da, marks = mark_spellings(
            restore_time_zones(data.da), data.time_dim, data.spellings, marks
        )
        yield data, marks


@contextmanager
def open_fit_and_data(
    arguments: Namespace,
) -> Iterator[tuple[TensorFactorFit, xr.DataArray | None]]:
    """Check a command's outputs, and open its fit and any input."""
    check_destinations(arguments, [*fit_files(arguments.fit), *files_read(arguments)])
    result = open_fit(arguments.fit)
    if not arguments.inputs:
        yield result, None
        return
    with open_input(arguments) as data:
        yield result, data.da.rename({data.time_dim: result.time_dim})


def save_result(
    ds: xr.Dataset,
    path: Path,
    marks: Marks,
    sheets: Sequence[NamedTable] = (),
    action: str = "",
) -> list[str]:
    """Write any other result, and give the lines to print."""
    with progress_bar(None, "writing", "blocks") as bar:
        notes = write_result(ds, path, sheets, marks, action, bar)
    lines = [f"Wrote {path}"]
    if notes.fragile_texts:
        lines.append(
            f"It holds {quote_items(notes.fragile_texts, 3)} as text, but a spreadsheet that opens "
            "a CSV file takes such text for a formula or a number. For one, write .xlsx."
        )
    for old, new in notes.renamed.items():
        lines.append(f"Its format cannot hold the name {old!r}, which became {new!r}.")
    return list(map(printable, lines))
