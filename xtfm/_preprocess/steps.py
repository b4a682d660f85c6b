"""The steps in the order in which they are applied, from their options or from a saved fit."""

from dataclasses import replace

import xarray as xr

from xtfm._labels.data_access import refuse_sparse
from xtfm._labels.frame import Frame
from xtfm._options.modelling import PreprocessOptions
from xtfm._passes.panel import Panel
from xtfm._preprocess.effects.step import AdditiveEffects
from xtfm._preprocess.intensity.step import INTENSITY, Intensity
from xtfm._preprocess.seasons.step import Seasonality

from .centering import Centering
from .preprocessing import Preprocessing
from .standardization import Standardization
from .step import Step
from .stored import Saved
from .transformation import FUNCTIONS, Transformation
from .weighting import Weighting

#: The first pass learns the last four together, so a new step goes before them.
STEPS: list[type[Step]] = [
    Transformation,
    Intensity,
    Seasonality,
    Centering,
    AdditiveEffects,
    Standardization,
    Weighting,
]
#: The choices of the option `transformation`.
TRANSFORMATIONS = (*FUNCTIONS, INTENSITY)


def requested_steps(
    options: PreprocessOptions, da: xr.DataArray, frame: Frame
) -> Preprocessing:
    """Give the steps that some options ask for, before they have seen any values."""
    steps = tuple(filter(None, (kind.requested(options, da, frame) for kind in STEPS)))
    for step in steps:
        if not step.keeps_zeros:
            refuse_sparse(da, step.request)
    return Preprocessing(steps, options["missing"])


def learn_steps(requested: Preprocessing, raw: Panel, frame: Frame) -> Preprocessing:
    """Let each step make its own passes, over what the earlier steps give."""
    learned: list[Step] = []
    for step in requested.steps:
        learned.append(step.learn(Preprocessing(tuple(learned)).view(raw), frame))
    return replace(requested, steps=tuple(learned))


def restored_steps(saved: Saved, frame: Frame) -> Preprocessing:
    """Give the steps of a saved fit."""
    steps = tuple(filter(None, (kind.restore(saved, frame) for kind in STEPS)))
    preprocessing = Preprocessing(steps, saved.settings["missing"])
    return preprocessing.with_cells(saved.single("never_observed"))
