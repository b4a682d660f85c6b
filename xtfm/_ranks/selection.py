"""What a rank rule gives, and the loop that repeats one until it converges."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from xtfm._linalg.blocks import Array, Shape

#: An iterated rule that has not converged after this many rounds stops.
_MAX_ROUNDS = 100


def generous_ranks(caps: Sequence[int], sizes: Shape) -> Shape:
    """Give the highest ranks within the caps that leave half of each dim to the noise."""
    return tuple(
        max(1, min(cap, size // 2)) for cap, size in zip(caps, sizes, strict=True)
    )


@dataclass(frozen=True)
class DimRank:
    """One dim's rank, and what it was read from."""

    rank: int
    eigenvalues: Array
    #: The rule's value for ranks 1, 2, ...
    criterion: Array
    #: A rank past `r_max` that the rule clearly prefers, if it can see one.
    past_cap: int | None = None
    #: The whitened rule's criterion at its best rank, within the cap or past it.
    best_criterion: float = 0.0


class Verdict(NamedTuple):
    """What the rule "auto" measured. `Settings` describes the fields, and saves them."""

    name: str | None = None
    patterns_kept: Sequence[float] = ()
    residual_share: float | None = None
    walk_autocorrelation: float | None = None


@dataclass(frozen=True)
class Selection:
    """A rank for every dim."""

    by_dim: Sequence[DimRank]
    n_iter: int = 1
    #: The ranks between which an iterated rule oscillated, if it did not converge.
    oscillation: Sequence[Shape] = ()
    #: The positions of the periods that the rule left out as outliers.
    outlier_periods: Sequence[int] = ()
    #: The highest rank past `r_max` at which any sweep of the whitened rule saw a clear gap.
    hidden_rank: int = 0
    #: Only the rule "auto" gives these: its verdict, the share of the variance that the
    #: ranks explain, and how high it could have raised them.
    verdict: Verdict = field(default_factory=Verdict)
    explained: float | None = None
    caps: Shape | None = None

    @property
    def ranks(self) -> Shape:
        """The chosen ranks."""
        return tuple(choice.rank for choice in self.by_dim)


def rank_limit(r_max: int, size: int, n_fibres: int) -> int:
    """Cap a rank so that the next eigenvalue is not zero by construction."""
    return max(1, min(r_max, size - 1, n_fibres - 1))


def iterate_ranks(
    step: Callable[[Shape], Sequence[DimRank]], start: Shape
) -> Selection:
    """Repeat a rule until its ranks converge. If they oscillate, take each dim's largest."""
    history = [start]
    rounds: list[Sequence[DimRank]] = []
    for _ in range(_MAX_ROUNDS):
        rounds.append(step(history[-1]))
        selection = Selection(rounds[-1], len(rounds))
        if selection.ranks == history[-1]:
            return selection
        if selection.ranks in history:
            break
        history.append(selection.ranks)
    first = min(history.index(selection.ranks), len(rounds) - 1)
    largest = [
        max(choices, key=lambda choice: choice.rank)
        for choices in zip(*rounds[first:], strict=True)
    ]
    return Selection(largest, len(rounds), history[first:])
