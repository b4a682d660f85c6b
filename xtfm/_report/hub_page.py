"""The hub network in a page. It is whole without its script, which only switches views."""

import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files

import numpy as np
import pandas as pd

from xtfm._analysis.groups.hub_diagram import (
    leading_rows,
    node_heights,
    node_tops,
    positive,
    ribbon_tops,
)
from xtfm._linalg.blocks import Array
from xtfm._plot.figures import short

from .charts import cut_in_the_middle
from .findings import amount

#: Those of matplotlib, so that a page and a figure agree.
_COLOURS = (
    "#1f77b4",
    "#ff7f0e",
    "#2ca02c",
    "#d62728",
    "#9467bd",
    "#8c564b",
    "#e377c2",
    "#17becf",
)
NAMED = 10
#: The drawing is narrow enough to be read whole on a phone.
_WIDTH, _HEIGHT, _NODE = 560, 480, 10
#: The room that a letter takes there, and the most letters of a country and of a hub.
_LETTER, _COUNTRY_LETTERS, _HUB_LETTERS = 9.5, 11, 16
#: The part of the height that the fullest column fills, and the room for the titles.
_FILLED, _TOP = 270, 26


def _columns(names: Sequence[Sequence[str]]) -> list[float]:
    """Place the four columns, with room beside them for the countries' names."""
    left, right = (
        _NODE + _LETTER * min(_COUNTRY_LETTERS, max(map(len, names[x]))) for x in (0, 3)
    )
    return [
        round(left + share * (_WIDTH - left - right), 1) for share in (0, 0.29, 0.71, 1)
    ]


def _ribbon(
    columns: Sequence[float], x: int, start: float, end: float, size: float
) -> str:
    left, right = columns[x] + _NODE / 2, columns[x + 1] - _NODE / 2
    middle = (left + right) / 2
    return (
        f"M{left},{start:.2f}C{middle},{start:.2f} {middle},{end:.2f} {right},{end:.2f}v{size:.2f}"
        f"C{middle},{end + size:.2f} {middle},{start + size:.2f} {left},{start + size:.2f}Z"
    )


def _drawing(
    names: Sequence[Sequence[str]],
    links: Sequence[Array],
    titles: Sequence[str],
    unit: str,
) -> str:
    columns = _columns(names)
    scale = _FILLED / max(column.sum() for column in node_heights(links))
    heights = [scale * column for column in node_heights(links)]
    tops, parts = [_TOP + node_tops(column, _HEIGHT - _TOP) for column in heights], []
    for x, link in enumerate(links):
        starts, ends = ribbon_tops(scale * link, tops[x], tops[x + 1])
        for (i, j), value in np.ndenumerate(link):
            colour = "#808890" if x == 2 else _COLOURS[(j, i)[x] % len(_COLOURS)]
            shape = _ribbon(
                columns, x, starts.item(i, j), ends.item(i, j), scale * value
            )
            route = escape(f"{names[x][i]} \N{RIGHTWARDS ARROW} {names[x + 1][j]}")
            parts.append(
                f'<path d="{shape}" fill="{colour}" data-route="{route}">'
                f"<title>{route}: {amount(value)}{escape(unit)}</title></path>"
            )
    for x, column in enumerate(names):
        side, anchor = [(-1, "end"), (0, "middle"), (0, "middle"), (1, "start")][x]
        at, letters = columns[x], _COUNTRY_LETTERS if side else _HUB_LETTERS
        are_distinct = len({short(name, letters) for name in column}) == len(column)
        cut = short if are_distinct else cut_in_the_middle
        parts.append(
            f'<text class="column" x="{at}" y="12" '
            f'text-anchor="middle">{escape(short(titles[x]))}</text>'
        )
        for k, (name, top, height) in enumerate(
            zip(column, tops[x], heights[x], strict=True)
        ):
            colour = _COLOURS[k % len(_COLOURS)] if x == 1 else "#404850"
            parts.append(
                f'<g><rect x="{at - _NODE / 2}" y="{top:.2f}" width="{_NODE}" '
                f'height="{height:.2f}" fill="{colour}"/><text x="{at + side * _NODE}" '
                f'y="{top + height / 2:.2f}" '
                f'text-anchor="{anchor}">{escape(cut(name, letters))}</text></g>'
            )
    box = f"0 0 {_WIDTH} {_HEIGHT}"
    return f'<svg viewBox="{box}" role="img" aria-label="The hub network">{"".join(parts)}</svg>'


def _chooser(title: str, options: Sequence[str]) -> str:
    entries = "".join(f"<option>{escape(text)}</option>" for text in ("all", *options))
    hidden = " hidden" * (len(options) < 2)
    return f"<label{hidden}>{escape(title)} <select>{entries}</select></label>"


def _to_five_digits(values: Array) -> Array:
    """Round with exact powers of ten, so that each number prints short."""
    sizes = np.log10(abs(values), out=np.zeros(values.shape), where=abs(values) > 0)
    places = 4 - np.floor(sizes)
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    return np.round(values * up / down) * down / up


def network_section(
    labels: Sequence[pd.Index],
    flows: Sequence[Array],
    titles: Sequence[str],
    choices: Sequence[tuple[str, Sequence[str]]],
    unit: str,
) -> str:
    """Write the network. Each of the flows is by period, group, source and target."""
    exports, _, imports = positive([flow.sum(axis=(0, 1)) for flow in flows])
    exporters, to_exporters = leading_rows(labels[0], exports, NAMED)
    importers, to_importers = leading_rows(labels[3], imports.T, NAMED)
    names = [
        exporters,
        *([short(hub, 26) for hub in hubs] for hubs in labels[1:3]),
        importers,
    ]
    merged = to_exporters @ flows[0], flows[1], flows[2] @ to_importers.T
    views = np.concatenate([x.reshape(*x.shape[:2], -1) for x in merged], axis=2)
    # The script gets numbers alone, so no label can become code.
    settings = {
        "flows": _to_five_digits(views).tolist(),
        "sizes": list(map(len, names)),
        "columns": _columns(names),
        "node": _NODE,
        "height": _HEIGHT,
        "filled": _FILLED,
        "top": _TOP,
    }
    drawing = _drawing(
        names, positive([x.sum(axis=(0, 1)) for x in merged]), titles, unit
    )
    script = files(__package__).joinpath("hub_page.js").read_text("utf-8")
    return (
        f'<div id="network" data-unit="{escape(unit)}">'
        f'{drawing}<form hidden autocomplete="off">'
        f"{''.join(_chooser(*choice) for choice in choices)}"
        '<p class="readout" aria-live="polite">Point at a flow to see its value.</p></form></div>'
        f"<script>{script}switchViews({json.dumps(settings, separators=(',', ':'))});</script>"
    )
