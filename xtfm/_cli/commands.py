"""What each command does: it opens files, forwards, and prints."""

import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm import datasets
from xtfm._analysis.forecast.forecast import forecast as forecast_array
from xtfm._analysis.groups.hubs import EXPECTED, FLOWS
from xtfm._analysis.impute.impute import impute as impute_array
from xtfm._analysis.outliers.outliers import outliers as find_outliers
from xtfm._analysis.stability.break_test import break_test
from xtfm._analysis.whole_array import SCORE
from xtfm._base.errors import InputError
from xtfm._base.messages import printable, say
from xtfm._base.paths import resolved
from xtfm._base.tables import text_table
from xtfm._export.datasets import with_time_zones
from xtfm._export.marks import with_fills_marked, with_spellings
from xtfm._export.sheets import component_table, long_table
from xtfm._fit.loading_tables import label_shares
from xtfm._labels.frame import label_text
from xtfm._options.option import options_of
from xtfm._ranks.select_rank import select_rank
from xtfm._readers.tables.read_table import SPELLINGS
from xtfm._report.summary import Summary, summarize
from xtfm._result.fit import fit as fit_array
from xtfm._result.tensor_factor_fit import TensorFactorFit, open_fit
from xtfm._storage.atomic import backup_of
from xtfm._time.phases import cycles_text

from .destinations import (
    check_format,
    check_outputs,
    check_rows,
    check_sheets_by_dim,
    save_fit,
    save_result,
)
from .inputs import files_read, given, open_call
from .wording import printable_lines

_DEMO_RANKS = {"exporter": 4, "importer": 4, "commodity": 6}
_MAX_TABLE_ROWS = 60


def _print(*texts: object) -> None:
    print(*map(printable_lines, texts), sep="\n\n")


@contextmanager
def _call(arguments: Namespace, every_period: bool = False) -> Iterator[dict[str, Any]]:
    """Give a call's arguments, with labels that the outputs can write as they were read."""
    with open_call(arguments, every_period) as call:
        spellings = dict(call["da"].encoding.get(SPELLINGS, {}))
        spellings.pop(call["time_dim"], None)  # Results have periods that no row had.
        yield call | {"da": with_spellings(with_time_zones(call["da"]), spellings)}


def _summary(result: TensorFactorFit, arguments: Namespace) -> Summary:
    """Give a fit's summary, with flags in its advice."""
    return summarize(result._record, arguments.wording)


def _named_and_flipped(
    result: TensorFactorFit, arguments: Namespace
) -> TensorFactorFit:
    for dim, *names in arguments.names:
        result = result.name_factors(dim, names)
    for dim, *words in arguments.flip:
        if not words:
            raise InputError(
                say("{flip} names no factor of {!r}.", dim),
                "Give their numbers or names after the dimension.",
            )
        names = result.table(dim).columns
        result = result.flip(
            dim, [int(x) if x.isdecimal() and x not in names else x for x in words]
        )
    return result


def _report(result: TensorFactorFit, path: Path | None) -> list[str]:
    if path is None:
        return []
    result.to_html(path)
    return [f"Wrote the report to {printable(path)}"]


def _table(result: TensorFactorFit, dim: str, max_rows: int | None) -> str:
    def escaped(label: Any) -> Any:
        return printable(label) if isinstance(label, str) else label

    table = result.table(dim).rename(index=escaped)
    for axis in table.axes:
        axis.names = list(map(escaped, axis.names))
    title = f"Loadings of {printable(dim)} (unit-length columns times 30)"
    return f"{title}\n{table.to_string(max_rows=max_rows)}"


def _tables(
    result: TensorFactorFit, dims: Sequence[str], max_rows: int | None
) -> list[str]:
    return [_table(result, dim, max_rows) for dim in dims]


def _fit_by_label(result: TensorFactorFit, dim: str) -> str:
    if (shares := label_shares(result._record, dim)) is None:
        raise InputError("This fit was saved without its labels' shares.", "Fit again.")
    rows = [(label_text(label), f"{share:z.3f}") for label, share in shares.items()]
    return text_table([(dim, "explained"), *rows])


def _patterns(found: xr.Dataset) -> str:
    rows: list[tuple[object, ...]] = [("pattern", "share", "largest at")]
    for number, (pattern, share) in enumerate(
        zip(found["pattern"], found["share"].values, strict=True), 1
    ):
        peak = zip(
            pattern.dims,
            np.unravel_index(np.nanargmax(pattern.values), pattern.shape),
            strict=True,
        )
        where = ", ".join(
            f"{dim} {label_text(pattern.get_index(dim)[at])}" for dim, at in peak
        )
        rows.append((number, f"{share:.3f}", where))
    return text_table(rows)


def demo(arguments: Namespace) -> None:
    """Fit the food-trade data, print its loading tables, and save the fit and a report."""
    check_outputs(arguments.output, arguments.report, [Path(datasets.__file__).parent])
    check_format(arguments.output, is_fit=True)
    trade = datasets.food_trade()
    result = fit_array(trade, r=_DEMO_RANKS)
    saved = save_fit(result, arguments.output)
    saved += _report(result, arguments.report)
    credit = f"Data: {trade.attrs['source']}. Licence: {trade.attrs['license']}."
    data = shlex.quote(str(Path(datasets.__file__).with_name("food_trade.nc")))
    advice = (
        "That is the paper's analysis, which mostly finds the largest traders. To see who "
        "trades with whom, whatever their size, fit the intensity of trade:\n"
        f"xtfm fit {data} --transformation intensity -r 6,6,4 --report hubs.html"
    )
    _print(result, *_tables(result, list(result.ranks), None), credit, *saved, advice)


def fit(arguments: Namespace) -> None:
    """Fit a file, print the summary and save the fit."""
    check_outputs(arguments.output, arguments.report, files_read(arguments))
    check_format(arguments.output, is_fit=True)
    with _call(arguments) as call:
        check_sheets_by_dim(arguments.output, call["da"], call.get("r"))
        rotation = call.pop("rotation", arguments.options["rotation"].default)
        result = fit_array(**call, rotation=None)
    result = _named_and_flipped(result.rotate(rotation, arguments.kaiser), arguments)
    written = save_fit(result, arguments.output) + _report(result, arguments.report)
    _print(_summary(result, arguments), *written)


def rank(arguments: Namespace) -> None:
    """Print the estimated ranks of a file."""
    with _call(arguments) as call:
        selection = select_rank(**call)
    _print(selection._text(arguments.wording))


def breaks(arguments: Namespace) -> None:
    """Test a file for breaks, and print the result."""
    check_outputs(arguments.output, None, files_read(arguments))
    check_format(arguments.output, is_fit=False)
    with _call(arguments) as call:
        check_sheets_by_dim(arguments.output, call["da"])
        test = break_test(**call)
    if arguments.output is None:
        _print(test)
        return
    verdicts = {"rank": test.ranks, "p_value": test.p_values, "date": test.dates}
    paths = xr.Dataset({f"{dim} statistic": path for dim, path in test.path.items()})
    sheets = [
        ("breaks", pd.DataFrame(verdicts).rename_axis("dim").reset_index()),
        ("statistics", long_table(paths)),
        *(
            (f"{dim} shares", long_table(x.to_dataset()))
            for dim, x in test.contributions.items()
        ),
    ]
    _print(test, *save_result(test.to_dataset(), arguments.output, sheets))


def outliers(arguments: Namespace) -> None:
    """Print the worst values of a file, and write the table of all that are flagged."""
    output = arguments.output
    check_outputs(output, None, files_read(arguments))
    if output is not None and output.suffix.lower() not in (".xlsx", ".csv"):
        raise InputError(
            f"The outliers are a table, which {str(output)!r} cannot hold.",
            "End the name in .xlsx or .csv.",
        )
    check_format(output, is_fit=False)
    with _call(arguments) as call:
        found = find_outliers(**call)
    sheets = [("outliers", found.table())]
    _print(found, *(save_result(xr.Dataset(), output, sheets) if output else ()))


def _with_score(result: xr.DataArray | xr.Dataset) -> tuple[xr.Dataset, str]:
    """Give a fill or a forecast as a Dataset, and say how it did on held-out values."""
    facts = {key: result.attrs[key] for key in SCORE}
    ds = (
        result
        if isinstance(result, xr.Dataset)
        else result.to_dataset().assign_attrs(facts)
    )
    if not facts["holdout_count"]:
        return ds, "No values could be held out to check it."
    return ds, (
        "On {holdout_count:,} held-out values its RMSE is {holdout_rmse:.4g}, against "
        "{baseline_rmse:.4g} for {baseline}.".format(**facts)
    )


def _helps(result: xr.DataArray | xr.Dataset) -> str:
    """Say which cycles a fill or a forecast used, and which second dim."""
    cycles, dim = result.attrs["cycles"], result.attrs.get("second_dim")
    used = [f"the {cycles_text(cycles.split(', '))}"] if cycles else []
    used += [f"the neighbours along {printable(dim)}"] if dim else []
    return f", with {' and '.join(used)}" if used else ""


def impute(arguments: Namespace) -> None:
    """Fill the gaps of a file."""
    check_outputs(arguments.output, None, files_read(arguments))
    check_format(arguments.output, is_fit=False)
    with _call(arguments, every_period=True) as call:
        check_rows(arguments.output, da := call["da"], call["time_dim"])
        ds, score = _with_score(result := impute_array(**call))
        filled = next(iter(ds.values())).variable.notnull() & da.variable.isnull()
        count = int(filled.sum())
        said = (
            f"Filled {count:,} gaps{_helps(result)}. {score}"
            if count
            else "There are no gaps to fill."
        )
        _print(said, *save_result(with_fills_marked(ds, filled), arguments.output))


def forecast(arguments: Namespace) -> None:
    """Forecast a file."""
    check_outputs(arguments.output, None, files_read(arguments))
    check_format(arguments.output, is_fit=False)
    with _call(arguments, every_period=True) as call:
        check_rows(arguments.output, call["da"], call["time_dim"], call["steps"])
        result = forecast_array(**call)
        ds, score = _with_score(result)
        first, last = map(label_text, ds.get_index(call["time_dim"])[[0, -1]])
        season = f", with a season of {n}" if (n := result.attrs["season"]) > 1 else ""
        _print(
            f"Forecast {first} to {last}{_helps(result) or season}. {score}",
            *save_result(ds, arguments.output),
        )


@contextmanager
def _fit_and_data(
    arguments: Namespace,
) -> Iterator[tuple[TensorFactorFit, xr.DataArray | None]]:
    """Check a command's outputs, and open its fit and any input."""
    saved = resolved(arguments.fit)
    check_outputs(
        arguments.output, None, [saved, backup_of(saved), *files_read(arguments)]
    )
    check_format(arguments.output, is_fit=False)
    result = open_fit(arguments.fit)
    if not arguments.inputs:
        yield result, None
        return
    with open_call(arguments) as call:
        yield result, call["da"].rename({call["time_dim"]: result.time_dim})


def patterns(arguments: Namespace) -> None:
    """Write a saved fit's patterns. With an input, the scores are those of that data."""
    options = given(arguments, arguments.options)
    with _fit_and_data(arguments) as (result, da):
        found = result.patterns(**options, da=da)
        if da is not None:
            scores = result.pattern_scores(
                da, found.sizes["component"], options.get("rotation")
            )
            found = found.drop_dims(result._record.frame.period_dims).assign(
                score=scores
            )
    parts = ("pattern",), ("score",), ("share", "share_error")
    sheets = [(names[0], long_table(found[list(names)])) for names in parts]
    _print(_patterns(found), *save_result(found, arguments.output, sheets))


def _saved_fit(arguments: Namespace, writes_fit: bool = False) -> TensorFactorFit:
    """Check a command's outputs, and open its fit."""
    saved = resolved(arguments.input)
    check_outputs(
        arguments.output, getattr(arguments, "report", None), [saved, backup_of(saved)]
    )
    check_format(arguments.output, writes_fit)
    return open_fit(arguments.input)


def cp(arguments: Namespace) -> None:
    """Print a saved fit's single components, and write them."""
    result = _saved_fit(arguments)
    found = result.cp(**given(arguments, options_of(TensorFactorFit.cp)))
    table = component_table(result._record.frame, found)
    rows = [
        (n, f"{share:.3f}", f"{like:.2f}", *rest)
        for n, share, like, *rest in table.itertuples(index=False)
    ]
    _print(text_table([tuple(table), *rows]))
    if arguments.output is not None:
        # Every sheet says which components are unstable.
        parts = [name for name in found if found[name].ndim > 1]
        marked = found.reset_coords("stable")
        sheets = [(str(name), long_table(marked[[name, "stable"]])) for name in parts]
        _print(
            "", *save_result(found, arguments.output, [("components", table), *sheets])
        )


def hubs(arguments: Namespace) -> None:
    """Write a saved fit's hub network. With an input, the flows are those of that data."""
    with _fit_and_data(arguments) as (result, da):
        sides = arguments.exporter, arguments.importer
        network = result.hub_network(*sides, grouped=arguments.grouped, da=da)
    parts = (
        [name for name in (FLOWS[1], EXPECTED) if name in network],
        [FLOWS[0]],
        [FLOWS[2]],
    )
    sheets = [(names[0], long_table(network[names])) for names in parts]
    _print(*save_result(network, arguments.output, sheets))


def show(arguments: Namespace) -> None:
    """Print a saved fit."""
    result = _named_and_flipped(_saved_fit(arguments, writes_fit=True), arguments)
    texts: list[object] = []
    if arguments.dim is not None:
        texts += _tables(result, [arguments.dim], None)
    if arguments.by is not None:
        texts.append(_fit_by_label(result, arguments.by))
    if arguments.n is not None:
        texts.append(_patterns(result.patterns(arguments.n)))
    if not texts:
        texts = [
            _summary(result, arguments),
            *_tables(result, list(result.ranks), _MAX_TABLE_ROWS),
        ]
    _print(
        *texts, *save_fit(result, arguments.output), *_report(result, arguments.report)
    )
