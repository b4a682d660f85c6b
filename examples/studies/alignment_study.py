"""Whether aligned factors keep their names, signs and leading members when a year is added.

Food trade is fitted to each year from 2007 to 2022, and then to the next. A factor's
leader is the label with its largest absolute loading. Run: python alignment_study.py
"""

import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import pandas as pd

import xtfm

MODELS: dict[str, dict[str, Any]] = {
    "raw": {"r": (4, 4, 6)},
    "intensity": {"r": (6, 6, 4), "transformation": "intensity"},
}
#: The first fit has this many years.
FIRST_YEARS = 6


def factors_of_update(
    old: xtfm.TensorFactorFit, new: xtfm.TensorFactorFit
) -> Iterator[dict[str, Any]]:
    """Say, for each factor, what became of it with and without aligning."""
    for dim, rank in old.ranks.items():
        old = old.name_factors(dim, [f"hub {k + 1}" for k in range(rank)])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        aligned = new.align(old)
    messages = " ".join(str(warning.message) for warning in caught)
    changes = new.compare(old)
    for dim, size in ((dim, len(a)) for dim, a in old.loadings.items()):
        before, plain, after = (
            fit.loadings[dim].to_pandas() / size**0.5 for fit in (old, new, aligned)
        )
        for k, name in enumerate(before):
            leader, sizes = before[name].abs().idxmax(), after[name].abs()
            yield {
                "factor": f"{dim} {name}",
                "congruence": changes[f"{dim}_congruence"].values[k],
                "wrong unaligned": before[name] @ plain[k + 1] < 0.5,
                "wrong aligned": before[name] @ after[name] < 0.5,
                "leader flipped": before[name][leader] * after[name][leader] < 0,
                "new leader": sizes.idxmax() != leader,
                "leader out of top 3": leader not in sizes.nlargest(3),
                "lead lost by": sizes.max() - sizes[leader],
                "warned": f"{dim} {name!r}" in messages,
            }


def main() -> None:
    """Print the counts, and every factor that has a new leader."""
    trade = xtfm.datasets.food_trade()
    years = trade["time"].dt.year.values
    for model, options in MODELS.items():
        lengths = range(FIRST_YEARS, len(years) + 1)
        fits = [trade[:n].tfm.fit(**options) for n in lengths]
        table = pd.DataFrame(
            {"year": year} | row
            for year, pair in zip(years[FIRST_YEARS:], pairwise(fits), strict=True)
            for row in factors_of_update(*pair)
        )
        flags = table.select_dtypes(bool)
        counts = {
            f"of {len(table)} factors": flags.sum(),
            "not warned of": flags[~flags["warned"]].sum(),
            f"in {len(fits) - 1} updates": flags.groupby(table["year"]).any().sum(),
        }
        columns = ["year", "factor", "congruence", "lead lost by", "warned"]
        changed = table.loc[table["new leader"], columns].round(3)
        print(model, pd.DataFrame(counts), changed.to_string(index=False), "", sep="\n")


if __name__ == "__main__":
    main()
