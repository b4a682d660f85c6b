"""What a rank rule found, in words."""

from collections.abc import Sequence

from xtfm._base.messages import Argument, InPython, Message, say
from xtfm._options.defaults import DEFAULT_RULE

from .safeguard import CLEAR, FAINT, NO_GAP

#: Ranks that explain less than this share of the variance have found no common factors.
_NEGLIGIBLE_SHARE = 0.05


def verdict_text(verdict: str, kept: Sequence[float]) -> str:
    """Say in plain words what ``r="auto"`` made of the data."""
    shares = ", ".join(f"{share:.0%}" for share in kept)
    explanations = {
        CLEAR: "they stand well above the noise",
        FAINT: f"more factors would fit only noise. Kept of the leading patterns: {shares}",
        NO_GAP: f"the ranks were chosen to keep the leading patterns. Kept of each: {shares}",
    }
    return f"{verdict}: {explanations[verdict]}"


def rank_notes(
    rule: str | None,
    ranks: Sequence[int],
    capped: Sequence[str],
    explained: float | None,
) -> list[Message]:
    """Say where a rule's ranks may be too low."""
    if rule is not None and explained is not None and explained < _NEGLIGIBLE_SHARE:
        return [
            say(
                "These ranks explain only {:.1%} of the variance, so no common factors were "
                "found. To describe the data anyway, ask for a share, as in {r}.",
                explained,
                r=0.5,
            )
        ]
    if rule == DEFAULT_RULE and max(ranks) == 1:
        auto = InPython('r="auto"', Argument("r", "auto"))
        return [
            say(
                "The rule stopped at the first gap. To look past it, fit with {}.", auto
            )
        ]
    if capped:
        return [
            say(
                "The rank of {} is at its cap, so there may be more factors. The cap is "
                "{r_max}, or less for a short dimension.",
                ", ".join(capped),
            )
        ]
    return []
