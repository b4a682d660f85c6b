"""The hub network in a page. It is complete without its script, which only switches views."""

import json
from collections.abc import Iterator, Sequence
from html import escape
from importlib.resources import files

import numpy as np
import pandas as pd

from xtfm._analysis.groups.hub_diagram import (
    COLOURS,
    drop_negative_flows,
    hub_lines,
    leading_rows,
    marked_labels,
    node_heights,
    node_tops,
    ribbon_tops,
)
from xtfm._analysis.groups.wording import amount
from xtfm._linalg.blocks import Array
from xtfm._plot.elements import shorten_label

#: So many countries on each side have a node of their own.
NAMED_COUNTRIES = 10
#: The drawing is narrow enough to be read whole on a phone. Lengths are in pixels.
_WIDTH = 560
#: Long names widen it, so that the ribbons keep this room.
_RIBBONS_WIDTH = 390
_HEIGHT = 480
_NODE_WIDTH = 10
_LETTER_WIDTH = 9.5
#: The summed height of the nodes in the fullest column.
_FILLED_HEIGHT = 270
#: The room for the columns' titles.
_TOP = 26
#: The most letters of a country's name.
_COUNTRY_LETTERS = 15
#: The most letters in a line of a hub's name.
_HUB_LETTERS = 17

#: The nodes' names in the four columns: exporters, export hubs, import hubs and importers.
_Names = Sequence[Sequence[str]]


def _margin(countries: Sequence[str]) -> float:
    return _NODE_WIDTH + _LETTER_WIDTH * min(_COUNTRY_LETTERS, max(map(len, countries)))


def _column_centres(names: _Names) -> list[float]:
    """Place the four columns, with room beside them for the countries' names."""
    left, right = _margin(names[0]), _margin(names[3])
    width = max(_WIDTH - left - right, _RIBBONS_WIDTH)
    return [round(left + share * width, 1) for share in (0, 0.29, 0.71, 1)]


def _ribbon(left: float, right: float, start: float, end: float, size: float) -> str:
    middle = (left + right) / 2
    return (
        f"M{left},{start:.2f}C{middle},{start:.2f} {middle},{end:.2f} {right},{end:.2f}v{size:.2f}"
        f"C{middle},{end + size:.2f} {middle},{start + size:.2f} {left},{start + size:.2f}Z"
    )


def _nodes(
    column: int, x: float, columns: _Names, tops: Array, heights: Array
) -> Iterator[str]:
    side, anchor = [(-1, "end"), (0, "middle"), (0, "middle"), (1, "start")][column]
    names, countries = columns[column], columns[0 if column < 2 else 3]
    texts = (
        marked_labels(names, _COUNTRY_LETTERS)
        if side
        else hub_lines(names, _HUB_LETTERS, countries, _HUB_LETTERS)
    )
    for k, (text, top, height) in enumerate(zip(texts, tops, heights, strict=True)):
        first, *others = map(escape, text.split("\n"))
        if others:
            first = f'<tspan dy="{-0.55 * len(others):.2f}em">{first}</tspan>'
        lines = first + "".join(
            f'<tspan x="{x}" dy="1.1em">{line}</tspan>' for line in others
        )
        colour = COLOURS[k % len(COLOURS)] if column == 1 else "#404850"
        yield (
            f'<g><rect x="{x - _NODE_WIDTH / 2}" y="{top:.2f}" width="{_NODE_WIDTH}" '
            f'height="{height:.2f}" fill="{colour}"/>'
            f'<text x="{x + side * _NODE_WIDTH}" y="{top + height / 2:.2f}" '
            f'text-anchor="{anchor}">{lines}</text></g>'
        )


def _drawing(
    names: _Names, links: Sequence[Array], titles: Sequence[str], unit: str
) -> str:
    """Draw the three ``(sources, targets)`` matrices of flows between the columns."""
    centres = _column_centres(names)
    scale = _FILLED_HEIGHT / max(column.sum() for column in node_heights(links))
    heights = [scale * column for column in node_heights(links)]
    tops = [_TOP + node_tops(column, _HEIGHT - _TOP) for column in heights]
    marks = []
    for k, link in enumerate(links):
        left, right = centres[k] + _NODE_WIDTH / 2, centres[k + 1] - _NODE_WIDTH / 2
        starts, ends = ribbon_tops(scale * link, tops[k], tops[k + 1])
        for (i, j), flow in np.ndenumerate(link):
            export_hub = j if k == 0 else i
            colour = "#808890" if k == 2 else COLOURS[export_hub % len(COLOURS)]
            shape = _ribbon(
                left, right, starts.item(i, j), ends.item(i, j), scale * flow
            )
            route = escape(f"{names[k][i]} \N{RIGHTWARDS ARROW} {names[k + 1][j]}")
            marks.append(
                f'<path d="{shape}" fill="{colour}" data-route="{route}">'
                f"<title>{route}: {amount(flow)}{escape(unit)}</title></path>"
            )
    for k, x in enumerate(centres):
        marks.append(
            f'<text class="column" x="{x}" y="12" '
            f'text-anchor="middle">{escape(shorten_label(titles[k]))}</text>'
        )
        marks += _nodes(k, x, names, tops[k], heights[k])
    box = f"0 0 {centres[3] + _margin(names[3]):.0f} {_HEIGHT}"
    return f'<svg viewBox="{box}" role="img" aria-label="The hub network">{"".join(marks)}</svg>'


def _menu(title: str, options: Sequence[str]) -> str:
    entries = "".join(f"<option>{escape(text)}</option>" for text in ("all", *options))
    hidden = " hidden" if len(options) < 2 else ""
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
    menus: Sequence[tuple[str, Sequence[str]]],
    unit: str,
) -> str:
    """Write the network. Each of `flows` is ``(periods, commodities, sources, targets)``."""
    exports, _, imports = drop_negative_flows([flow.sum(axis=(0, 1)) for flow in flows])
    exporters, to_exporters = leading_rows(labels[0], exports, NAMED_COUNTRIES)
    importers, to_importers = leading_rows(labels[3], imports.T, NAMED_COUNTRIES)
    names = [exporters, list(labels[1]), list(labels[2]), importers]
    merged = to_exporters @ flows[0], flows[1], flows[2] @ to_importers.T
    views = np.concatenate([f.reshape(*f.shape[:2], -1) for f in merged], axis=2)
    # The script gets numbers alone, so no label can become code.
    settings = {
        "flows": _to_five_digits(views).tolist(),
        "sizes": list(map(len, names)),
        "columns": _column_centres(names),
        "node": _NODE_WIDTH,
        "height": _HEIGHT,
        "filled": _FILLED_HEIGHT,
        "top": _TOP,
    }
    totals = drop_negative_flows([flow.sum(axis=(0, 1)) for flow in merged])
    drawing = _drawing(names, totals, titles, unit)
    script = files(__package__).joinpath("hub_page.js").read_text("utf-8")
    return (
        f'<div id="network" data-unit="{escape(unit)}">'
        f'{drawing}<form hidden autocomplete="off">'
        f"{''.join(_menu(*menu) for menu in menus)}"
        '<p class="readout" aria-live="polite">Point at a flow to see its value.</p></form></div>'
        f"<script>{script}switchViews({json.dumps(settings, separators=(',', ':'))});</script>"
    )
