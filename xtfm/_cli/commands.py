"""The commands. Each checks its outputs, opens its input, makes one call, and prints."""

import shlex
from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from xtfm import datasets
from xtfm._analysis.forecast.forecast import forecast as forecast_array
from xtfm._analysis.groups.hubs import EXPECTED, FLOWS
from xtfm._analysis.impute.impute import impute as impute_array
from xtfm._analysis.outliers.outliers import outliers as find_outliers
from xtfm._analysis.stability.break_test import break_test
from xtfm._analysis.whole_array import WORKING_COPIES, check_fits_in_memory
from xtfm._base.errors import InputError
from xtfm._base.messages import printable, quote_items, say
from xtfm._base.paths import resolve_links
from xtfm._export.datasets import restore_time_zones
from xtfm._export.destinations import (
    can_count_rows,
    check_format,
    check_outlier_format,
    check_outputs,
    check_rows,
    check_sheets_by_dim,
    is_workbook_path,
    is_zarr_path,
    write_result,
)
from xtfm._export.marks import Marks, mark_imputed, mark_spellings, saved_marks
from xtfm._export.sheets import (
    NamedTable,
    break_sheets,
    component_sheets,
    component_table,
    variable_sheets,
)
from xtfm._labels.attributes import SCORE
from xtfm._labels.formatting import label_text
from xtfm._options.option import options_of
from xtfm._ranks.select_rank import select_rank
from xtfm._report.summary import summarize
from xtfm._result.fit import fit as fit_array
from xtfm._result.tensor_factor_fit import TensorFactorFit, open_fit
from xtfm._storage.atomic import backup_of

from .inputs import Input, files_read, flag_values, open_input
from .printing import (
    components_text,
    holdout_text,
    label_shares_text,
    loadings_text,
    patterns_text,
    predictors_text,
    print_paragraphs,
)

#: The ranks of the paper's analysis of trade.
_DEMO_RANKS = {"exporter": 4, "importer": 4, "commodity": 6}
#: ``xtfm show`` shortens a longer table of loadings, unless ``--dim`` asks for it.
_MAX_TABLE_ROWS = 60


def demo(arguments: Namespace) -> None:
    """Fit the food-trade data, print its loading tables, and save the fit and a report."""
    folder = Path(datasets.__file__).parent
    _check_outputs(arguments, [folder], is_fit=True)
    trade = datasets.food_trade()
    result = fit_array(trade, r=_DEMO_RANKS)
    saved = _save_fit(result, arguments)
    tables = [loadings_text(result, dim) for dim in result.ranks]
    credit = f"Data: {trade.attrs['source']}. Licence: {trade.attrs['license']}."
    path = shlex.quote(str(folder / "food_trade.nc"))
    advice = (
        "That is the paper's analysis, which mostly finds the largest traders. To see who "
        "trades with whom, whatever their size, fit the intensity of trade:\n"
        f"xtfm fit {path} --transformation intensity -r 6,6,4 --report hubs.html"
    )
    print_paragraphs(result, *tables, credit, *saved, advice)


def fit(arguments: Namespace) -> None:
    """Fit a file, print the summary and save the fit."""
    _check_outputs(arguments, files_read(arguments), is_fit=True)
    with _open_marked(arguments) as (data, _):
        check_sheets_by_dim(arguments.output, data.da, data.options.get("r"))
        keywords = data.keywords()
        rotation = keywords.pop("rotation", arguments.options["rotation"].default)
        result = fit_array(**keywords, rotation=None)
    result = _name_and_flip(result.rotate(rotation, arguments.kaiser), arguments)
    saved = _save_fit(result, arguments)
    print_paragraphs(summarize(result._record, arguments.wording), *saved)


def rank(arguments: Namespace) -> None:
    """Print the estimated ranks of a file."""
    with _open_marked(arguments) as (data, _):
        selection = select_rank(**data.keywords())
    print_paragraphs(selection._text(arguments.wording))


def breaks(arguments: Namespace) -> None:
    """Test a file for breaks, and print the result."""
    _check_outputs(arguments, files_read(arguments))
    with _open_marked(arguments) as (data, marks):
        check_sheets_by_dim(arguments.output, data.da)
        test = break_test(**data.keywords())
    saved = []
    if arguments.output is not None:
        verdicts = {"rank": test.ranks, "p_value": test.p_values, "date": test.dates}
        verdicts |= {"verdict": test.verdicts, "distance": test.distance}
        sheets = break_sheets(verdicts, test.path, test.contributions, marks)
        saved = _save_result(test.to_dataset(), arguments.output, marks, sheets)
    print_paragraphs(test, *saved)


def outliers(arguments: Namespace) -> None:
    """Print the worst values of a file, and write the table of all that are flagged."""
    check_outputs(arguments.output, None, files_read(arguments))
    check_outlier_format(arguments.output)
    with _open_marked(arguments) as (data, marks):
        flagged = find_outliers(**data.keywords())
    saved = []
    if arguments.output is not None:
        sheets = [("outliers", flagged.table())]
        saved = _save_result(xr.Dataset(), arguments.output, marks, sheets)
    print_paragraphs(flagged, *saved)


def impute(arguments: Namespace) -> None:
    """Impute the missing values of a file."""
    _check_outputs(arguments, files_read(arguments))
    with _open_marked(arguments, every_period=True) as (data, marks):
        _check_result_size(arguments.output, data)
        result = impute_array(**data.keywords())
        ds = _as_dataset(result)
        values = next(iter(ds.values())).variable
        is_imputed = values.notnull() & data.da.variable.isnull()
        summary = "There are no gaps to fill."
        if count := int(is_imputed.sum()):
            predictors = predictors_text(result.attrs)
            summary = f"Filled {count:,} gaps{predictors}. {holdout_text(ds.attrs)}"
        ds, marks = mark_imputed(ds, is_imputed, marks)
        print_paragraphs(summary, *_save_result(ds, arguments.output, marks))


def forecast(arguments: Namespace) -> None:
    """Forecast a file."""
    _check_outputs(arguments, files_read(arguments))
    with _open_marked(arguments, every_period=True) as (data, marks):
        _check_result_size(arguments.output, data, data.options["steps"])
        result = forecast_array(**data.keywords())
        ds = _as_dataset(result)
        first, last = map(label_text, ds.get_index(data.time_dim)[[0, -1]])
        predictors = predictors_text(result.attrs)
        if not predictors and result.attrs["season"] > 1:
            predictors = f", with a season of {result.attrs['season']}"
        summary = f"Forecast {first} to {last}{predictors}. {holdout_text(ds.attrs)}"
        print_paragraphs(summary, *_save_result(ds, arguments.output, marks))


def patterns(arguments: Namespace) -> None:
    """Write a saved fit's patterns. With an input, the scores are those of that data."""
    options = flag_values(arguments, arguments.options)
    with _open_fit_and_data(arguments) as (result, da):
        maps = result.patterns(**options, da=da)
        if da is not None:
            n_patterns = maps.sizes["component"]
            scores = result.pattern_scores(da, n_patterns, options.get("rotation"))
            maps = maps.drop_dims(result._record.frame.period_dims).assign(score=scores)
    marks = saved_marks(maps.coords.variables)
    groups = [["pattern"], ["score"], ["share", "share_error"]]
    sheets = variable_sheets(maps, groups, marks)
    summary = patterns_text(maps)
    print_paragraphs(summary, *_save_result(maps, arguments.output, marks, sheets))


def cp(arguments: Namespace) -> None:
    """Print a saved fit's CP components, and write them."""
    _check_outputs(arguments, _fit_files(arguments.input))
    result = open_fit(arguments.input)
    components = result.cp(**flag_values(arguments, options_of(TensorFactorFit.cp)))
    table = component_table(result._record.frame, components)
    print_paragraphs(components_text(table))
    if arguments.output is not None:
        marks = saved_marks(components.coords.variables)
        sheets = [("components", table), *component_sheets(components, marks)]
        print_paragraphs("", *_save_result(components, arguments.output, marks, sheets))


def hubs(arguments: Namespace) -> None:
    """Write a saved fit's hub network. With an input, the flows are those of that data."""
    with _open_fit_and_data(arguments) as (result, da):
        country_dims = arguments.exporter, arguments.importer
        network = result.hub_network(*country_dims, grouped=arguments.grouped, da=da)
    exports, between, imports = FLOWS
    between_hubs = [name for name in (between, EXPECTED) if name in network]
    marks = saved_marks(network.coords.variables)
    sheets = variable_sheets(network, [between_hubs, [exports], [imports]], marks)
    print_paragraphs(*_save_result(network, arguments.output, marks, sheets))


def show(arguments: Namespace) -> None:
    """Print a saved fit."""
    _check_outputs(arguments, _fit_files(arguments.input), is_fit=True)
    result = _name_and_flip(open_fit(arguments.input), arguments)
    texts: list[object] = []
    if arguments.dim is not None:
        texts.append(loadings_text(result, arguments.dim))
    if arguments.by is not None:
        texts.append(label_shares_text(result, arguments.by))
    if arguments.n is not None:
        texts.append(patterns_text(result.patterns(arguments.n)))
    if not texts:
        texts.append(summarize(result._record, arguments.wording))
        texts += [loadings_text(result, dim, _MAX_TABLE_ROWS) for dim in result.ranks]
    print_paragraphs(*texts, *_save_fit(result, arguments))


def _check_outputs(
    arguments: Namespace, inputs: Iterable[Path], is_fit: bool = False
) -> None:
    check_outputs(arguments.output, getattr(arguments, "report", None), inputs)
    check_format(arguments.output, is_fit)


def _check_result_size(output: Path, data: Input, steps: int | None = None) -> None:
    """Refuse an imputation or a forecast that is too large for memory or for its file."""
    if can_count_rows(output, data.da, data.time_dim):
        check_fits_in_memory(
            WORKING_COPIES * data.da.size, "forecast" if steps else "impute"
        )
        check_rows(output, data.da, data.time_dim, steps)


def _fit_files(path: Path) -> list[Path]:
    """List the paths that opening a saved fit may read."""
    return [resolve_links(path), backup_of(resolve_links(path))]


@contextmanager
def _open_marked(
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
def _open_fit_and_data(
    arguments: Namespace,
) -> Iterator[tuple[TensorFactorFit, xr.DataArray | None]]:
    """Check a command's outputs, and open its fit and any input."""
    _check_outputs(arguments, [*_fit_files(arguments.fit), *files_read(arguments)])
    result = open_fit(arguments.fit)
    if not arguments.inputs:
        yield result, None
        return
    with open_input(arguments) as data:
        yield result, data.da.rename({data.time_dim: result.time_dim})


def _name_and_flip(result: TensorFactorFit, arguments: Namespace) -> TensorFactorFit:
    for dim, *names in arguments.names:
        result = result.name_factors(dim, names)
    for dim, *words in arguments.flip:
        if not words:
            raise InputError(
                say("{flip} names no factor of {!r}.", dim),
                "Give their numbers or names after the dimension.",
            )
        names = result.table(dim).columns
        factors = [
            int(word) if word.isdecimal() and word not in names else word
            for word in words
        ]
        result = result.flip(dim, factors)
    return result


def _as_dataset(result: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """Give an imputation or a forecast as a Dataset, with its held-out score."""
    if isinstance(result, xr.Dataset):
        return result
    return result.to_dataset().assign_attrs({key: result.attrs[key] for key in SCORE})


def _save_fit(result: TensorFactorFit, arguments: Namespace) -> list[str]:
    """Write a fit and its report where the flags say, and give the lines to print."""
    lines = []
    if (path := arguments.output) is not None:
        if is_workbook_path(path):
            result.to_excel(path)
        elif is_zarr_path(path):
            result.to_zarr(path)
        else:
            result.to_netcdf(path)
        lines.append(f"Saved the fit to {printable(path)}")
    if arguments.report is not None:
        result.to_html(arguments.report)
        lines.append(f"Wrote the report to {printable(arguments.report)}")
    return lines


def _save_result(
    ds: xr.Dataset, path: Path, marks: Marks, sheets: Sequence[NamedTable] = ()
) -> list[str]:
    """Write any other result, and give the lines to print."""
    notes = write_result(ds, path, sheets, marks)
    lines = [f"Wrote {path}"]
    if notes.fragile_texts:
        lines.append(
            f"It holds {quote_items(notes.fragile_texts, 3)} as text, but a spreadsheet that opens "
            "a CSV file takes such text for a formula or a number. For one, write .xlsx."
        )
    for old, new in notes.renamed.items():
        lines.append(f"Its format cannot hold the name {old!r}, which became {new!r}.")
    return list(map(printable, lines))
