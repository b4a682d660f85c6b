"""The warning of extreme values, by label."""

from collections.abc import Callable, Sequence

import numpy as np

from xtfm._base.errors import OutlierWarning, warn
from xtfm._base.messages import InPython, say
from xtfm._labels.frame import Frame
from xtfm._passes.panel import Panel
from xtfm._preprocess.preprocessing import Preprocessing
from xtfm._preprocess.step import EffectStep

from .spikes import Screen, alarming_spikes, screen_panel, series_at


def warn_of_spikes(
    raw: Panel,
    frame: Frame,
    preprocessing: Preprocessing,
    screen: Screen | None = None,
    to_frame: Callable[[Sequence[int]], Sequence[int]] = list,
) -> str | None:
    """Warn if a few lone values outweigh the rest, and give the worst in words.

    With the first pass's `screen`, it makes passes only if there may be some. `to_frame`
    turns a position in `raw` into one along the frame's axes, if they differ.
    """
    transformation = preprocessing.only(
        lambda step: not (step.is_linear or isinstance(step, EffectStep))
    )
    values = transformation.view(raw)
    scaling = preprocessing.standardization
    unit_dim = None if scaling is None else scaling.dim
    if unit_dim is None and not (screen or screen_panel(values)).is_suspicious:
        return None
    spikes = alarming_spikes(values, unit_dim)
    if spikes is None:
        return None

    series = series_at(raw, spikes.worst)
    transformed, _ = transformation.forward(series, slice(None))
    period = int(np.nanargmax(abs(transformed - np.nanmedian(transformed))))
    position = [period, *map(int, np.unravel_index(spikes.worst, raw.sizes))]
    worst = f"{series[period]:.6g} at {frame.cells_text([to_frame(position)], 1)}"
    dense = "da.as_numpy()" if raw.is_sparse else "da"
    warn(
        OutlierWarning(
            f"A few lone values hold {spikes.share:.0%} of the data's variation, so they "
            f"can decide the result. The worst is {worst}, in a series "
            f"whose median is {np.nanmedian(series):.4g}.",
            InPython(
                f"List the suspects with found = {dense}.tfm.outliers(). If they are wrong, "
                f"correct them, or make gaps of them with {dense}.where(~found.mask).",
                say(
                    "List the suspects with xtfm outliers. If they are wrong, correct "
                    "them, or pass {drop_outliers}.{}",
                    say(" Both need dense data, so leave out {sparse}.")
                    if raw.is_sparse
                    else "",
                ),
            ),
        )
    )
    return f"the worst is {worst}"
