"""What a rank rule found, in words."""

from collections.abc import Sequence

from xtfm._base.messages import Argument, InPython, Message, say
from xtfm._options.defaults import DEFAULT_RULE

from .safeguard import CLEAR, FAINT, NO_FACTORS, NO_GAP
from .selection import Verdict

#: Ranks that explain less than this share get a note.
_NEGLIGIBLE_SHARE = 0.05


_EXPLANATIONS = {
    CLEAR: "the eigenvalues drop sharply after these ranks",
    FAINT: "some dim's eigenvalues drop little after its rank, so the data has no clear rank",
    NO_GAP: "the data has no clear rank, so these ranks were chosen by the patterns that they keep",
    NO_FACTORS: "the strongest factor is about as weak as one fitted to white noise",
}


def verdict_text(verdict: Verdict) -> str:
    """Say in plain words what ``r="auto"`` measured."""
    assert verdict.name is not None
    explanation = _EXPLANATIONS[verdict.name]
    if verdict.walk_autocorrelation is not None:
        explanation = (
            "the series look like random walks, with a lag-1 autocorrelation of "
            f"{verdict.walk_autocorrelation:.2f}, so the data has no clear rank"
        )
    sentences = [f"{verdict.name}: {explanation}"]
    if verdict.name in (FAINT, NO_GAP) and verdict.patterns_kept:
        shares = ", ".join(f"{share:.0%}" for share in verdict.patterns_kept)
        sentences.append(f"Kept of the leading patterns: {shares}")
    if verdict.residual_share is not None:
        sentences.append(
            f"The strongest pattern left holds {verdict.residual_share:.1%} of the variance"
        )
    return ". ".join(sentences)


def rank_notes(
    rule: str | None,
    ranks: Sequence[int],
    capped: Sequence[str],
    explained: float | None,
    verdict: Verdict,
    total_name: str = "sum of squares",
) -> list[Message]:
    """Say where a rule's ranks may mislead. `explained` is a share of `total_name`."""
    if verdict.walk_autocorrelation is not None:
        return [
            say(
                "Even unrelated random walks seem to share factors. To see what moves "
                "together, fit the differences from one period to the next."
            )
        ]
    is_negligible = explained is not None and explained < _NEGLIGIBLE_SHARE
    if rule is not None and (is_negligible or verdict.name == NO_FACTORS):
        return [
            say(
                "These ranks explain {:.1%} of the {}{}. To describe more of the "
                "data, ask for a share, as in {r}.",
                explained,
                total_name,
                ", and no common factors were found"
                if verdict.name == NO_FACTORS
                else "",
                r=0.5 if is_negligible else 0.9,
            )
        ]
    if rule == DEFAULT_RULE and max(ranks) == 1:
        auto = InPython('r="auto"', Argument("r", "auto"))
        return [
            say(
                "The rule gave every dim a rank of 1. To look for weaker factors, fit with {}.",
                auto,
            )
        ]
    if capped:
        return [
            say(
                "The rank of {} is at its cap, so there may be more factors. The cap is "
                "{r_max}{}.",
                ", ".join(capped),
                "" if verdict.name else ", or less for a short dimension",
            )
        ]
    return []
