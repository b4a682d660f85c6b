"""Fitting a drawn figure's text and legends into the room that its panels have."""

import textwrap
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from xtfm._base.process_lock import ignoring

from .axes import panel_inches, squeeze_axes
from .elements import legend

#: A panel of fewer inches than this, such as one in a journal's column, has small text.
_NARROW = 4.0
#: The size of that text in points.
_SMALL_TEXT = 8
#: The inches that a letter of a legend takes, at most.
_LETTER = 0.07
#: The inches of a legend's line, with the space around it.
_HANDLE = 0.5
#: The points between a panel and a legend under it, which the ticks and the label take.
_LEGEND_DROP = 30
#: The least points between the labels of two ticks.
_TICK_GAP = 3
#: The inches by which a y label may be longer than its panel.
_OVERHANG = 0.25
_MARGINS = ("left", "right", "bottom", "top", "wspace", "hspace")


def is_narrow(ax: Any) -> bool:
    """Say whether a panel has no room for a legend beside it, or for long labels."""
    return panel_inches(ax)[0] < _NARROW


def outer_legend(
    ax: Any, handles: Sequence[Any], names: Sequence[str], **options: Any
) -> None:
    """Add a legend beside a panel, or under a narrow one."""
    from matplotlib.transforms import ScaledTranslation

    if not is_narrow(ax):
        legend(ax, handles, names, loc="upper left", bbox_to_anchor=(1, 1), **options)
        return
    room = 0.85 * panel_inches(ax)[0]
    letters = max(12, int((room - _HANDLE) / _LETTER) + 8)
    names = [textwrap.fill(name, letters) for name in names]
    columns = int(room / (_HANDLE + _LETTER * max(map(len, names), default=1)))
    drop = ScaledTranslation(0, -_LEGEND_DROP / 72, ax.figure.dpi_scale_trans)
    options |= {"loc": "upper right", "ncols": max(1, columns), "borderaxespad": 0}
    options |= {"columnspacing": 1, "labelspacing": 0.25, "handletextpad": 0.5}
    place = {"bbox_to_anchor": (1, 0), "bbox_transform": ax.transAxes + drop}
    legend(ax, handles, names, **place, **options)


def _shrink_text(ax: Any) -> None:
    from matplotlib.text import Text

    for text in ax.findobj(Text):
        text.set_fontsize(min(text.get_fontsize(), _SMALL_TEXT))
    ax.tick_params(axis="x", which="both", labelsize=_SMALL_TEXT)
    ax.tick_params(axis="y", which="both", labelsize=_SMALL_TEXT - 1)


def _wrap(text: Any, words: str, pixels: float) -> None:
    """Write a title or an axis label in lines that are no longer than `pixels`."""
    lines = []
    for line in words.split("\n"):
        text.set_text(line)
        count, side = 1, int(text.get_rotation() == 90)
        while count <= line.count(" ") and text.get_window_extent().size[side] > pixels:
            count += 1
            # Lines of even length keep a last word from standing alone.
            letters = len(line) // count
            while len(parts := _break_line(line, letters)) > count:
                letters += 1
            text.set_text("\n".join(parts))
        lines.append(text.get_text())
    text.set_text("\n".join(lines))


def _break_line(line: str, letters: int) -> list[str]:
    return textwrap.wrap(
        line, max(1, letters), break_long_words=False, break_on_hyphens=False
    )


def _fit_across(ax: Any, words: Mapping[Any, str], bar: Any) -> None:
    """Wrap the title and the x label. Beside long row labels, they may reach over those."""
    box = ax.get_tightbbox(for_layout_only=True)
    left, right = ax.bbox.x0 - box.x0, (bar.bbox if bar else box).x1 - ax.bbox.x1
    room = ax.bbox.width + 2 * max(0, min(left, right))
    for text in ax.title, ax.xaxis.label:
        text.set(text=words[text], x=0.5, ha="center")
        if text.get_window_extent().width > room:
            if left > right:
                text.set(x=1 + right / ax.bbox.width, ha="right", ma="center")
            _wrap(
                text,
                words[text],
                left + ax.bbox.width + right if left > right else room,
            )


def _space_ticks(ax: Any) -> None:
    """Drop ticks of the x axis until their labels stand apart. Slanted names stand up instead."""
    low, high = sorted(ax.get_xlim())
    texts = [t for t in ax.get_xticklabels() if low <= t.get_position()[0] <= high]
    gap = _TICK_GAP * ax.figure.dpi / 72
    boxes = [text.get_window_extent() for text in texts]
    if texts and texts[0].get_rotation():
        # Slanted labels touch only if their ticks are within two lines of each other.
        if ax.bbox.width / len(texts) < 2.4 * texts[0].get_size() * ax.figure.dpi / 72:
            for text in texts:
                text.set(rotation=90, ha="center")
        return
    step = 1
    while any(a.x1 + gap > b.x0 for a, b in pairwise(boxes[::step])):
        step += 1
    if step > 1:
        places = [text.get_position()[0] for text in texts]
        ax.set_xticks(places[places.index(0) % step if 0 in places else 0 :: step])


def _layout_engine(figure: Any, panels: Sequence[Any]) -> Any:
    """Give what arranges a figure, unless the user arranged it or it has other panels."""
    from matplotlib import rcParams
    from matplotlib.layout_engine import TightLayoutEngine

    if (engine := figure.get_layout_engine()) is not None:
        return engine
    is_untouched = all(
        getattr(figure.subplotpars, side) == rcParams[f"figure.subplot.{side}"]  # type: ignore[index]
        for side in _MARGINS
    )
    is_ours = all(ax in panels and ax.get_subplotspec() for ax in figure.axes)
    # It runs without being set, so that the user can still choose any layout.
    return TightLayoutEngine(pad=0.5) if is_untouched and is_ours else None


def finish(axes: Sequence[Any]) -> Any:
    """Fit the text of drawn panels to their size, and give them as a figure's method does."""
    figure = axes[0].figure.figure
    drawings = (drawing for ax in axes for drawing in (*ax.images, *ax.collections))
    bars = {
        drawing.axes: drawing.colorbar.ax for drawing in drawings if drawing.colorbar
    }
    panels = [*axes, *bars.values()]
    for ax in filter(is_narrow, axes):
        _shrink_text(ax)
        if ax in bars:
            _shrink_text(bars[ax])
    engine = _layout_engine(figure, panels)

    def arrange() -> None:
        # Text that is not yet wrapped may leave no room, which drawing reports if it lasts.
        if engine is not None:
            with ignoring("Tight layout not applied|constrained_layout not applied"):
                engine.execute(figure)

    texts = (t for ax in panels for t in (ax.title, ax.xaxis.label, ax.yaxis.label))
    words = {text: text.get_text() for text in texts}
    # Wrapped text takes room from the panels, so it is fitted a second time.
    for _ in range(2):
        arrange()
        for ax in panels:
            _wrap(
                ax.yaxis.label,
                words[ax.yaxis.label],
                ax.bbox.height + _OVERHANG * figure.dpi,
            )
        for ax in axes:
            _fit_across(ax, words, bars.get(ax))
    if figure.get_layout_engine() is None:
        arrange()
    for ax in axes:
        _space_ticks(ax)
    return squeeze_axes(list(axes))
