"""Time the iterated methods beside tensorly and mavats, at equal accuracy."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import mavats
from measure import draw, machine, print_header, print_row, race
from tensorly.decomposition import partial_tucker

import xtfm

RANKS = [3, 3, 3]
ACCURACY = 1e-6


def cheapest(
    fit: Callable[[Any], Sequence], limit: Sequence, settings: Iterable
) -> tuple:
    """Find the first setting whose loadings are within `ACCURACY` of the limit."""
    for setting in settings:
        distance = max(map(xtfm.subspace_distance, fit(setting), limit))
        if distance < ACCURACY:
            return partial(fit, setting), distance
    raise SystemExit("No setting reached the accuracy.")


def main() -> None:
    """Give each library the loosest stopping rule that reaches the same accuracy."""
    da = draw(200, (30, 30, 30), RANKS, phi=0.6)
    tolerances = [10.0**-k for k in range(1, 10)]

    def ours(method: str, tol: float) -> list:
        return list(
            da.tfm.fit(
                r=RANKS, method=method, tol=tol, progress=False
            ).loadings.values()
        )

    def tensorly(sweeps: int) -> list:
        return partial_tucker(da.values, RANKS, [1, 2, 3], n_iter_max=sweeps, tol=0)[0][
            1
        ]

    def lagged(method: str, tol: float) -> list:
        options = {"method": method, "iterative": True, "tol": tol}
        return mavats.fit_tensor_factor(da.values, RANKS, **options).loadings

    print(machine())
    print_header("Method", "xtfm", "Peer", "Ratio", "Distances from the limit")
    for method, name, peer, settings in [
        ("iterative", "tensorly", tensorly, range(1, 20)),
        ("itipup", "mavats", partial(lagged, "tipup"), tolerances),
        ("itopup", "mavats", partial(lagged, "topup"), tolerances),
    ]:
        limit = ours(method, 1e-12)
        our_job, our_distance = cheapest(partial(ours, method), limit, tolerances)
        their_job, their_distance = cheapest(peer, limit, settings)
        mine, theirs = race({"xtfm": our_job, name: their_job}, rounds=2).values()
        print_row(
            f"`{method}`",
            f"{1e3 * mine:.0f} ms",
            f"{name} {1e3 * theirs:.0f} ms",
            f"{theirs / mine:.1f}x",
            f"{our_distance:.0e}, {their_distance:.0e}",
        )


if __name__ == "__main__":
    main()
