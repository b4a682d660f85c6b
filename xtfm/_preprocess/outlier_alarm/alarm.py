"""Warning of extreme values, by label."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xtfm._base.errors import OutlierWarning, warn
from xtfm._base.messages import InPython, say
from xtfm._labels.frame import Frame
from xtfm._passes.panel import Panel
from xtfm._preprocess.intensity.margins import INTENSITY
from xtfm._preprocess.preprocessing import (
    Preparation,
)

from .spikes import Screen, alarming_spikes, screened, series_at


def warn_of_spikes(
    raw: Panel,
    name_value: Callable[[Sequence[int]], str],
    transformation: str | None = None,
    screen: Screen | None = None,
    scale_dim: int | None = None,
) -> str | None:
    """Warn if a few lone values outweigh the rest, and give the worst in words.

    It costs passes only if there may be some.
    """
    # Under intensity, wrong flows do their harm through the margins.
    step = Preparation(
        transformation=None if transformation == INTENSITY else transformation
    )
    values = raw.mapped(lambda block, span: step.scaled(block, span)[0])
    if scale_dim is None and not (screen or screened(values)).is_suspicious:
        return None
    if (spikes := alarming_spikes(values, scale_dim)) is None:
        return None
    series = series_at(raw, spikes.worst)
    transformed = step.scaled(series, slice(None))[0]
    period = int(np.nanargmax(abs(transformed - np.nanmedian(transformed))))
    where = name_value([period, *map(int, np.unravel_index(spikes.worst, raw.sizes))])
    warn(
        OutlierWarning(
            f"A few lone values hold {spikes.share:.0%} of the data's variation, so they "
            f"decide the result. The worst is {series[period]:.6g} at {where}, in a series "
            f"whose median is {np.nanmedian(series):.4g}.",
            InPython(
                f"List the suspects with found = da{'.as_numpy()' * raw.is_sparse}"
                f".tfm.outliers(). If they are wrong, correct them, or make gaps of them "
                f"with da{'.as_numpy()' * raw.is_sparse}.where(~found.mask).",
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
    return f"the worst is {series[period]:.6g} at {where}"


@dataclass
class Alarm:
    """Looks for spikes once in a call. Its windows share it, and so do not look again."""

    has_looked: bool = False
    #: What it found, in words.
    worst: str | None = None

    def look(
        self, raw: Panel, frame: Frame, asked: Preparation, screen: Screen | None = None
    ) -> None:
        """Warn of spikes in the values as they are transformed."""
        if not self.has_looked:
            self.has_looked = True
            self.worst = warn_of_spikes(
                raw,
                lambda at: frame.cells_text([at], 1),
                asked.transformation,
                screen,
                asked.scale_dim,
            )
