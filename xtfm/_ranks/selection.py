"""What a rank rule gives, and the loop that repeats one until it stands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from xtfm._linalg.blocks import Array, Shape

_MAX_ROUNDS = 100


def generous_ranks(caps: Sequence[int], sizes: Shape) -> Shape:
    """Give the highest ranks within the caps that leave half of each dim to the noise."""
    return tuple(
        max(1, min(cap, size // 2)) for cap, size in zip(caps, sizes, strict=True)
    )


@dataclass(frozen=True)
class Verdict:
    """One dim's rank, and what it was read from."""

    rank: int
    eigenvalues: Array
    #: The rule's value for ranks 1, 2, ...
    criterion: Array
    #: A rank past `r_max` that the rule clearly prefers, if it can see one.
    beyond: int | None = None


@dataclass(frozen=True)
class Selection:
    """A rank for every dim."""

    verdicts: Sequence[Verdict]
    n_iter: int = 1
    #: The ranks that an iterated rule went round, if it never stood still.
    cycle: Sequence[Shape] = ()
    #: The positions of the periods that the rule left out as outliers.
    outlying: Sequence[int] = ()
    #: From the safeguard: which case holds, and the shares that the ranks keep of each leading
    #: pattern and of the variance.
    case: str | None = None
    patterns_kept: Sequence[float] = ()
    explained: float | None = None

    @property
    def ranks(self) -> Shape:
        """The chosen ranks."""
        return tuple(verdict.rank for verdict in self.verdicts)


def rank_limit(r_max: int, size: int, n_fibres: int) -> int:
    """Cap a rank so that the next eigenvalue is not zero by construction."""
    return max(1, min(r_max, size - 1, n_fibres - 1))


def settle(step: Callable[[Shape], Sequence[Verdict]], start: Shape) -> Selection:
    """Repeat a rule until its ranks stand; of a cycle, take each dim's largest."""
    seen = [start]
    rounds: list[Sequence[Verdict]] = []
    for _ in range(_MAX_ROUNDS):
        rounds.append(step(seen[-1]))
        selection = Selection(rounds[-1], len(rounds))
        if selection.ranks == seen[-1]:
            return selection
        if selection.ranks in seen:
            break
        seen.append(selection.ranks)
    first = min(seen.index(selection.ranks), len(rounds) - 1)
    largest = [
        max(verdicts, key=lambda verdict: verdict.rank)
        for verdicts in zip(*rounds[first:], strict=True)
    ]
    return Selection(largest, len(rounds), seen[first:])
