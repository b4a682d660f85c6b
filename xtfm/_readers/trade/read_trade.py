"""Reading the exports of trade databases."""

from collections.abc import Iterable

import xarray as xr

from xtfm._base.errors import InputError, import_extra
from xtfm._base.messages import Argument, say
from xtfm._options import modelling as option
from xtfm._options import reading
from xtfm._options.option import with_options
from xtfm._readers.codes.countries import is_code_list
from xtfm._readers.codes.grouping import check_grouping
from xtfm._readers.containers.files import Readable, find_sources
from xtfm._readers.parsing.table import Dialect
from xtfm._readers.tables.reading_progress import reading_bar
from xtfm._readers.tables.rows import no_rows_error
from xtfm._time.calendar import Calendar

from .assemble import assemble
from .counting import count_once
from .databases import LAYOUTS
from .flows import Flows
from .interpreter import OTHER
from .layout import custom_layout
from .reporting_direction import choose_reported_by


@with_options
def read_trade(
    paths: Readable | Iterable[Readable],
    reported_by: reading.ReportedBy = None,
    countries: reading.Countries = None,
    commodities: reading.Commodities = None,
    *,
    columns: reading.TradeColumns = None,
    measure: reading.Measure = "value",
    domestic: reading.Domestic = False,
    sparse: reading.Sparse = False,
    rolling_mean: reading.RollingMean = None,
    encoding: reading.Encoding = None,
    decimal: reading.DecimalMark = None,
    sheet: reading.Sheet = None,
    max_bytes: reading.MaxBytes = None,
    progress: option.ShowProgress = None,
) -> xr.DataArray:
    r"""Read downloads from Comtrade, BACI, WITS, Comext, FAOSTAT, the IMF or the Atlas.

    Each flow counts once, whatever totals, code levels and breakdowns the files hold.
    The world, blocs and residual areas are dropped. A pair with no row is 0 if its
    reporter named any partner country in that period, and NaN otherwise. Self-trade
    is NaN, and so is a country before or after its time.

    Parameters
    ----------
    paths : path, pattern, DataFrame, or a list of them
        CSV, xlsx, Parquet, Stata or JSON files, which may be in archives.

    Returns
    -------
    DataArray
        ``(time, exporter, importer, commodity)``, with periods at their start dates. The
        coordinates ``exporter_name`` and ``importer_name`` have the countries' names.
        The attributes give the units, the dropped aggregates, and the value and share of
        trade that is domestic, is in no commodity group or came from mirror rows.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("baci.csv").write_text(
    ...     "t,i,j,k,v\n2021,251,842,81310,1.5\n2021,842,251,870323,20\n"
    ... )
    >>> trade = xtfm.read_trade("baci.csv", commodities="sections")
    >>> trade.sel(exporter="251", importer="842", commodity="Vegetable").item()
    1500.0
    """
    if sparse:
        import_extra("sparse", "sparse", "sparse=True")
    check_grouping(commodities)
    wanted = None
    if isinstance(countries, Iterable) and not isinstance(countries, str):
        wanted = [str(name).strip() for name in countries]
    if countries is not None and not wanted:
        raise InputError(
            say("{countries} must be a list.", countries=countries),
            say("Name each, as in {countries}.", countries=["DEU", "USA"]),
        )
    sources = find_sources(paths)
    layouts = LAYOUTS if columns is None else [custom_layout(columns)]
    flows = Flows(wanted, layouts, measure)
    sources = [source for source in sources if not is_code_list(source)] or sources
    with reading_bar(progress, "read_trade", sources) as bar:
        for source in sources:
            flows.read(source, Dialect(encoding, decimal, sheet), bar)
    if not flows.reports:
        raise no_rows_error(sources)
    flows.units.warn(flows.layouts[0].units, flows.codes.meanings, columns)
    reporter = choose_reported_by(flows, reported_by)
    reports = [report for report in flows.reports if report.direction != OTHER]
    if measure == "quantity" and all(report.is_missing for report in reports):
        raise InputError(
            "No row of the files has a weight. Totals and chapters rarely do.",
            say("Download finer codes, or leave out {measure}."),
        )
    # Items in units that cannot be converted stay only in a group, whose sum they make NaN.
    left_out = flows.units.unconverted_codes if commodities is None else []
    rows = count_once(flows, reporter, wanted, domestic, left_out)
    trade = assemble(flows, reporter, rows, commodities, sparse, max_bytes)
    if rolling_mean is None or rolling_mean == 1:
        return trade
    return _trailing_mean(trade, rolling_mean)


def _trailing_mean(trade: xr.DataArray, window: int) -> xr.DataArray:
    """Average each `window` consecutive periods, and label the mean with the last one."""
    if window > len(trade):
        raise InputError(
            say(
                "{rolling_mean} is more than the {} periods in the files.",
                len(trade),
                rolling_mean=window,
            )
        )
    calendar = Calendar(trade.indexes["time"], "time")
    if not calendar.is_even:
        raise InputError(
            calendar.describe_uneven_step(Argument("rolling_mean")),
            "Download the absent periods, or leave it out.",
        )
    total = trade.data[window - 1 :].copy()
    for lag in range(1, window):
        total += trade.data[window - 1 - lag : -lag]
    total /= window
    return trade[window - 1 :].copy(data=total).assign_attrs(rolling_mean=window)
