"""Figures of loadings, factors and eigenvalues, drawn on a given matplotlib Axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xtfm._labels.formatting import label_text
from xtfm._linalg.blocks import Array

from .time_axis import time_positions

#: Keeps a user's text from being read as mathematics or as TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}

_MAX_TICKS = 10
_MAX_CHARACTERS = 30
_SHORT_FLOAT_AXIS, _SHORT_AXIS = 6, 25
_EIGENVALUES_SHOWN = 15


def short(label: Any, limit: int = _MAX_CHARACTERS) -> str:
    """Write a label on one line, cut to a length."""
    text = " ".join(
        "".join(c if c.isprintable() else " " for c in label_text(label)).split()
    )
    return text if len(text) <= limit else text[: limit - 1] + "…"


def unwrapped(labels: pd.Index) -> pd.Index:
    """Put longitudes that run through 0 or 180 degrees in one rising or falling row."""
    if labels.dtype.kind != "f" or not 300 < np.ptp(labels.to_numpy()) < 360:
        return labels
    turned = pd.Index(np.unwrap(labels.to_numpy(float), period=360), name=labels.name)
    if is_continuous(labels) or not is_continuous(turned):
        return labels
    return turned - 360 * (turned.max() > 360)


def is_continuous(labels: pd.Index) -> bool:
    """Say whether labels are a long, ordered axis such as latitude."""
    if labels.dtype.kind == "f":
        ordered = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
        return ordered and len(labels) > _SHORT_FLOAT_AXIS and np.isfinite(labels).all()
    # Integers with uneven steps are codes, such as those of countries.
    is_long = labels.dtype.kind in "iu" and len(labels) > _SHORT_AXIS
    return is_long and np.ptp(np.diff(labels)) == 0


def _largest_rows(values: Array, limit: int) -> Array:
    """Choose rows with the largest loadings, each factor in turn, in their own order."""
    ranks = np.argsort(np.argsort(-np.abs(np.nan_to_num(values)), axis=0), axis=0)
    return np.sort(np.argsort(ranks.min(axis=1), kind="stable")[:limit])


def _title(ax: Any, dim: str, shown: int, total: int) -> None:
    note = f" (the largest {shown} of {total})" if shown < total else ""
    ax.set_title(f"Loadings of {short(dim)}{note}", **PLAIN)


def legend(
    ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any
) -> None:
    """Add a legend. Given to matplotlib's, a name with a leading underscore is dropped."""
    box = ax.legend(
        handles, ["name"] * len(handles), fontsize="small", frameon=False, **options
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def _edges(middles: Array) -> Array:
    """Give the borders of cells, halfway between their middles."""
    padded = np.pad(middles, 1, mode="reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def loading_map(
    ax: Any,
    dim: str,
    labels: pd.Index,
    factors: pd.Index,
    values: Array,
    max_labels: int,
) -> None:
    """Draw loadings as a heat map, with a row per label."""
    top = np.nanmax(np.abs(values))
    colours = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    numbers = np.arange(1, values.shape[1] + 1)
    if is_continuous(labels):
        rows = np.arange(len(labels))
        mesh = ax.pcolormesh(
            np.arange(len(numbers) + 1) + 0.5,
            _edges(labels.to_numpy(float)),
            values,
            rasterized=True,
            **colours,
        )
        ax.set_ylabel(short(dim), **PLAIN)
    else:
        rows = _largest_rows(values, max_labels)
        extent = (0.5, len(numbers) + 0.5, len(rows) - 0.5, -0.5)
        mesh = ax.imshow(
            values[rows],
            aspect="auto",
            interpolation="nearest",
            extent=extent,
            **colours,
        )
        ax.set_yticks(
            range(len(rows)),
            [short(labels[at]) for at in rows],
            fontsize="small",
            **PLAIN,
        )
    ax.set_facecolor("0.7")  # Shows through where a label has no loading.
    ax.set_xlim(0.5, len(numbers) + 0.5)
    if factors.dtype.kind == "i":
        ax.set_xticks(numbers[:: 1 + len(numbers) // 16])
    else:
        ax.set_xticks(
            numbers, list(map(short, factors)), rotation=30, ha="right", **PLAIN
        )
    ax.set_xlabel("factor")
    ax.figure.colorbar(mesh, ax=ax, aspect=30)
    _title(ax, dim, len(rows), len(labels))


def loading_bars(
    ax: Any,
    dim: str,
    labels: pd.Index,
    factors: pd.Index,
    values: Array,
    bounds: tuple[Array, Array] | None,
    max_labels: int,
) -> None:
    """Draw loadings as bars with whiskers, or along a continuous axis as lines in bands."""
    rank, handles = values.shape[1], []
    if is_continuous(labels):
        rows = np.arange(len(labels))
        for k in range(rank):
            handles += ax.plot(
                labels, values[:, k], color=f"C{k}", **dots(values[:, k])
            )
            if bounds is not None:
                ax.fill_between(
                    labels,
                    *(end[:, k] for end in bounds),
                    color=f"C{k}",
                    alpha=0.25,
                    linewidth=0,
                )
        ax.axhline(0, color="0.3", linewidth=0.6)
        ax.set_xlabel(short(dim), **PLAIN)
        ax.set_ylabel("loading")
    else:
        rows = _largest_rows(values, max_labels)
        for k in range(rank):
            middle = values[rows, k]
            whiskers = (
                None
                if bounds is None
                else [abs(end[rows, k] - middle) for end in bounds]
            )
            heights = np.arange(len(rows)) + 0.84 * ((k + 0.5) / rank - 0.5)
            bars = ax.barh(
                heights,
                middle,
                0.84 / rank,
                xerr=whiskers,
                color=f"C{k}",
                error_kw={"linewidth": 0.8},
            )
            handles.append(bars)
        for line in np.arange(0.5, len(rows) - 1):
            ax.axhline(line, color="0.9", linewidth=0.6, zorder=0)
        ax.axvline(0, color="0.3", linewidth=0.6)
        ax.set_yticks(
            range(len(rows)),
            [short(labels[at]) for at in rows],
            fontsize="small",
            **PLAIN,
        )
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.set_xlabel("loading")
    names = list(map(short, factors))
    legend(ax, handles, names, title="factor", loc="upper left", bbox_to_anchor=(1, 1))
    _title(ax, dim, len(rows), len(labels))


def period_places(ax: Any, dates: pd.Index) -> Array:
    """Place periods on the x axis: by their dates, or else one after another."""
    if (places := time_positions(ax, dates)) is not None:
        return places
    ticks = range(0, len(dates), 1 + len(dates) // _MAX_TICKS)
    texts = [short(dates[at]).removesuffix(" 00:00:00") for at in ticks]
    ax.set_xticks(ticks, texts, rotation=30, ha="right", **PLAIN)
    return np.arange(len(dates))


def dots(values: Array) -> dict[str, Any]:
    """Give a line dots at the values with no neighbour, which it would not show."""
    known = np.pad(np.isfinite(values), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    return {"marker": "o", "markersize": 3, "markevery": alone} if alone.any() else {}


def largest_factors(
    factors: Array, names: Sequence[Sequence[str]], count: int
) -> dict[str, tuple[Any, ...]]:
    """Title the factors with the largest second moments, and give their positions."""
    moments, found = np.nansum(factors * factors, axis=0), {}
    for flat in np.argsort(-moments, axis=None, kind="stable")[:count]:
        at = np.unravel_index(flat, moments.shape)
        leaders = " / ".join(
            short(own[k], 18) for own, k in zip(names, at, strict=True)
        )
        found[f"({', '.join(str(k + 1) for k in at)}) {leaders}"] = at
    return found


def factor_lines(
    ax: Any,
    dates: pd.Index,
    factors: Array,
    bounds: tuple[Array, Array] | None,
    names: Sequence[Sequence[str]],
    count: int,
) -> None:
    """Draw the factors with the largest second moments over time."""
    x = period_places(ax, dates)
    order = np.argsort(x, kind="stable")
    handles, largest, total = (
        [],
        largest_factors(factors, names, count),
        factors[0].size,
    )
    for at in largest.values():
        series = factors[(order, *at)]
        handles += ax.plot(x[order], series, linewidth=1.3, **dots(series))
        if bounds is not None:
            ends = (end[(order, *at)] for end in bounds)
            ax.fill_between(
                x[order], *ends, color=handles[-1].get_color(), alpha=0.25, linewidth=0
            )
    legend(ax, handles, list(largest), loc="upper left", bbox_to_anchor=(1, 1))
    note = f" (the largest {count} of {total})" if count < total else ""
    ax.set_title(f"Factors{note}")


def shown_eigenvalues(eigenvalues: Array, rank: int) -> Array:
    """Give the head of a spectrum, with NaN for what a log scale cannot show."""
    values = eigenvalues[: max(_EIGENVALUES_SHOWN, rank + 3)]
    return np.where(values > 0, values, np.nan)


def scree(ax: Any, dim: str, eigenvalues: Array, rank: int) -> None:
    """Draw the leading eigenvalues, with those that were kept filled in."""
    values = shown_eigenvalues(eigenvalues, rank)
    numbers = np.arange(1, len(values) + 1)
    ax.semilogy(
        numbers, values, "o-", color="0.55", markerfacecolor="white", markersize=5
    )
    ax.semilogy(numbers[:rank], values[:rank], "o", color="C0")
    line = ax.axvline(rank + 0.5, color="C3", linestyle="--", linewidth=1)
    legend(ax, [line], [f"rank {rank}"], loc="upper right")
    ax.set_xlim(0.4, len(values) + 0.9)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_xlabel("number")
    ax.set_title(f"Eigenvalues of {short(dim)}", **PLAIN)


def share_bars(ax: Any, shares: Array, errors: Array) -> None:
    """Draw the patterns' shares of the variance, with their errors."""
    numbers = np.arange(1, len(shares) + 1)
    ax.errorbar(numbers, 100 * shares, 100 * errors, fmt="o", capsize=4)
    ax.set(xlabel="pattern", ylabel="% of the variance", xlim=(0.4, len(shares) + 0.6))
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set_title("Shares, with North's errors")
