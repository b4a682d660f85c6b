"""The texts that commands print about their results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xtfm._base.errors import InputError
from xtfm._base.messages import printable
from xtfm._base.tables import text_table
from xtfm._fit.loading_tables import label_share_series, loading_table
from xtfm._labels.formatting import label_text
from xtfm._result.tensor_factor_fit import TensorFactorFit
from xtfm._time.phases import cycles_text

from .wording import printable_lines


def print_paragraphs(*texts: object) -> None:
    """Print texts with blank lines between them, and with control codes escaped."""
    print(*map(printable_lines, texts), sep="\n\n")


def loadings_text(
    fit: TensorFactorFit,
    dim: str,
    rounding: str = "truncate",
    max_rows: int | None = None,
) -> str:
    """Write a dim's table of loadings."""

    def escape(label: Any) -> Any:
        return printable(label) if isinstance(label, str) else label

    table = loading_table(fit._record, dim, rounding).rename(index=escape)
    for axis in table.axes:
        axis.names = list(map(escape, axis.names))
    title = f"Loadings of {printable(dim)} (unit-length columns times 30)"
    return f"{title}\n{table.to_string(max_rows=max_rows)}"


def label_shares_text(fit: TensorFactorFit, dim: str) -> str:
    """Write the share of the variance that is explained for each label of a dim."""
    shares = label_share_series(fit._record, dim)
    if shares is None:
        raise InputError("This fit was saved without its labels' shares.", "Fit again.")
    rows = [(label_text(label), f"{share:z.3f}") for label, share in shares.items()]
    return text_table([(dim, "explained"), *rows])


def patterns_text(patterns: xr.Dataset) -> str:
    """Write each pattern's share of the variance, and where it peaks."""
    rows: list[tuple[object, ...]] = [("pattern", "share", "largest at")]
    for number, pattern in enumerate(patterns["pattern"]):
        peak = np.unravel_index(np.nanargmax(pattern.values), pattern.shape)
        place = ", ".join(
            f"{dim} {label_text(pattern.get_index(dim)[position])}"
            for dim, position in zip(pattern.dims, peak, strict=True)
        )
        rows.append((number + 1, f"{patterns['share'].values[number]:.3f}", place))
    return text_table(rows)


def components_text(table: pd.DataFrame) -> str:
    """Write the table of CP components."""
    rows = [
        (number, f"{share:.3f}", f"{stability:.2f}", *rest)
        for number, share, stability, *rest in table.itertuples(index=False)
    ]
    return text_table([tuple(table), *rows])


def holdout_text(attrs: Mapping[Any, Any]) -> str:
    """Say how an imputation or a forecast did on held-out values."""
    if not attrs["holdout_count"]:
        return "No values could be held out to check it."
    rmse, best_rmse = attrs["holdout_rmse"], attrs["best_baseline_rmse"]
    text = (
        f"On {attrs['holdout_count']:,} held-out values its RMSE is {rmse:.4g}, "
        f"against {attrs['baseline_rmse']:.4g} for {attrs['baseline']}"
    )
    if attrs["best_baseline"] != attrs["baseline"]:
        text += f" and {best_rmse:.4g} for {attrs['best_baseline']}"
    if best_rmse < rmse and f"{best_rmse:.4g}" != f"{rmse:.4g}":
        text += f". So it loses to {attrs['best_baseline']}"
    return f"{text}."


def predictors_text(attrs: Mapping[Any, Any]) -> str:
    """Say which seasonality an imputation or a forecast used, and which second dim."""
    used = []
    if attrs["cycles"]:
        used.append(f"the {cycles_text(attrs['cycles'].split(', '))}")
    if attrs.get("second_dim"):
        used.append(f"the neighbours along {printable(attrs['second_dim'])}")
    return f", with {' and '.join(used)}" if used else ""
