"""Colours that colour-blind readers can tell apart, and bars that are coloured by label."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from xtfm._linalg.blocks import Array

from .elements import PLAIN_TEXT

#: Okabe and Ito's palette, without the yellow, which is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
#: The colour of data.
BLUE = PALETTE[0]
#: The colour of a cut, a break or a flag.
RED = PALETTE[1]
#: Lines take the next of these when the colours run out.
_DASHES = ("-", "--", ":", "-.")
#: The number of bars in a small panel.
_LEADING_BARS = 5


def line_style(number: int) -> dict[str, Any]:
    """Give the colour and the dashes of a figure's line with this number."""
    turn, colour = divmod(number, len(PALETTE))
    return {"color": PALETTE[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def bar_style(number: int) -> dict[str, Any]:
    """Give the colour of a set of bars. Past the palette, and for its black, they are hatched."""
    turn, colour = divmod(number, len(PALETTE) - 1)
    return {"color": PALETTE[colour], "hatch": (None, "////", "....")[turn % 3]}


def label_colours(shown: Iterable[Any]) -> dict[Any, str]:
    """Give a colour each to the labels that recur most, until the colours run out."""
    recurring = (label for label, count in Counter(shown).most_common() if count > 1)
    # Faded, black would pass for the grey of the other labels.
    return dict(zip(recurring, PALETTE[:-1], strict=False))


def leading_rows(values: Array) -> Array:
    """Give the positions of the few largest values by size, from the highest to the lowest."""
    rows = np.argsort(-abs(np.nan_to_num(values)), kind="stable")[:_LEADING_BARS]
    return rows[np.argsort(-values[rows], kind="stable")]


def leading_bars(
    ax: Any,
    labels: Sequence[Any],
    texts: Sequence[str],
    values: Array,
    colours: Mapping[Any, str],
    alpha: float = 1,
) -> None:
    """Draw the largest values as named bars. A label with no colour is grey."""
    rows = leading_rows(values)[::-1]
    fills = [colours.get(labels[row], "0.6") for row in rows]
    ax.barh(range(len(rows)), values[rows], color=fills, alpha=alpha)
    ax.set_yticks(range(len(rows)), [texts[row] for row in rows], **PLAIN_TEXT)
    ax.axvline(0, color="0.3", linewidth=0.6)
