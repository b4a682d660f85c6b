"""Where each public name lives. Modules load on first use, so importing xtfm is quick."""

from importlib import import_module
from typing import Any

_HOMES = {
    "._api.fitting": ["fit"],
    "._api.ranks": ["RankSelection", "select_rank"],
    "._api.result": ["TensorFactorFit", "open_fit"],
    "._api.simulation": ["simulate", "subspace_distance"],
    "._api.unfolding": ["unfold"],
    "._api.validation": ["rolling_validation"],
    "._api.inference": ["Inference"],
    "._readers.trade": ["read_trade"],
    "._readers.any_table": ["read_table"],
    "._api.plotting": ["FitPlots"],
    "._display.summary": ["Summary"],
}


def load(name: str) -> Any:
    """Import a public name."""
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __package__), name)
    raise AttributeError(f"module 'xtfm' has no attribute {name!r}")
