"""Tensor factor models for xarray.

Importing xtfm adds the accessor ``.tfm`` to every DataArray and Dataset. The public
interface is that accessor and the names in ``__all__``.
"""

from typing import TYPE_CHECKING

from . import _accessor, _lazy, datasets  # noqa: F401
from ._errors import (
    ConvergenceWarning,
    ImputationWarning,
    InferenceWarning,
    MissingDataWarning,
    NoCorrectionWarning,
    RankDeficiencyWarning,
    TruncatedDownloadWarning,
    UndecodedDataWarning,
    XtfmWarning,
    ZeroFillWarning,
)
from ._version import __version__

if TYPE_CHECKING:
    from ._api.fitting import fit
    from ._api.inference import Inference
    from ._api.plotting import FitPlots
    from ._api.ranks import RankSelection, select_rank
    from ._api.result import TensorFactorFit, open_fit
    from ._api.simulation import simulate, subspace_distance
    from ._api.unfolding import unfold
    from ._api.validation import rolling_validation
    from ._display.summary import Summary
    from ._readers.any_table import read_table
    from ._readers.trade import read_trade
else:
    __getattr__ = _lazy.load

__all__ = [
    "ConvergenceWarning",
    "FitPlots",
    "ImputationWarning",
    "Inference",
    "InferenceWarning",
    "MissingDataWarning",
    "NoCorrectionWarning",
    "RankDeficiencyWarning",
    "RankSelection",
    "Summary",
    "TensorFactorFit",
    "TruncatedDownloadWarning",
    "UndecodedDataWarning",
    "XtfmWarning",
    "ZeroFillWarning",
    "__version__",
    "datasets",
    "fit",
    "open_fit",
    "read_table",
    "read_trade",
    "rolling_validation",
    "select_rank",
    "simulate",
    "subspace_distance",
    "unfold",
]


def __dir__() -> list[str]:
    return list(__all__)
