"""Checking a rank rule's arguments, and reporting how it went."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from xtfm._base.arguments import RankRequest, Ranks, parse_per_dim, parse_ranks
from xtfm._base.errors import (
    ConvergenceWarning,
    InputError,
    InputTypeError,
    OutlierWarning,
    RankLimitWarning,
    warn,
)
from xtfm._base.messages import Argument, say
from xtfm._estimate.iteration import Estimate
from xtfm._labels.formatting import labels_text
from xtfm._labels.frame import Frame
from xtfm._linalg.blocks import Shape
from xtfm._options.defaults import DEFAULT_R_MAX, DEFAULT_RULE
from xtfm._preprocess.labelled_data import PreparedData
from xtfm._time.order import time_as_numbers

from .by_share import raise_one_rank, ranks_for_share
from .ratios import Ridge
from .rules import (
    AUTO_RULE,
    DEFAULT_RIDGE,
    RULES,
    SHARE_RULE,
    RuleOptions,
    rank_with_room,
)
from .selection import Selection, Verdict
from .walks import Periods


class DefaultCap(int):
    """The default of `r_max` in a signature, told apart from the same number passed by a user."""


DEFAULT_CAP = DefaultCap(DEFAULT_R_MAX)


def rule_options(
    dims: Sequence[str], r_max: Ranks, c: float | str | None = None, lags: int = 1
) -> RuleOptions:
    """Check the values of a rule's arguments."""
    caps = parse_per_dim("r_max", r_max, dims)
    is_default = isinstance(r_max, DefaultCap)
    return RuleOptions(caps, _parse_ridge(c), lags, is_default_cap=is_default)


def _parse_ridge(c: float | str | None) -> Ridge | None:
    if c is None:
        return DEFAULT_RIDGE
    if isinstance(c, str) and c in ("trace", "adaptive"):
        return Ridge(share=1.0) if c == "trace" else None
    if isinstance(c, Real) and not isinstance(c, bool) and 0 <= float(c) < np.inf:
        return Ridge(number=float(c))
    raise InputError(
        say("{c} is not known.", c=c),
        "Pass a number of at least 0, 'trace' or 'adaptive', or leave it out for a "
        "thousandth of the trace.",
    )


def apply_rule(rule: str, data: PreparedData, options: RuleOptions) -> Selection:
    """Apply a rule, and warn if it oscillates, meets outliers or is held back by `r_max`."""
    frame, options = data.frame, replace(options, member_length=data.member_length)
    if rule == AUTO_RULE:
        times = time_as_numbers(frame.labels(frame.time_dim))
        order = np.asarray(frame.in_each_member(np.argsort(times, kind="stable")))
        order = order[~np.isin(order, data.sample.empty_periods)]
        options = replace(options, periods=Periods(order, order // len(times)))
    selection = RULES[rule].select(data.sample, options)
    if selection.oscillation:
        warn(
            ConvergenceWarning(
                f"The rank rule {rule!r} went round the cycle "
                f"{' -> '.join(map(str, selection.oscillation))} for {frame.dims}, so each "
                f"dim has its largest rank in it.",
                say(
                    "Compare fits at those ranks, and pass the one that you prefer, as in {r}.",
                    r=selection.ranks,
                ),
            )
        )
    if selection.outlier_periods:
        dates = frame.periods[list(selection.outlier_periods)]
        warn(
            OutlierWarning(
                f"{frame.time_dim!r} has values at {labels_text(dates)} that are so "
                f"extreme that they pass for a factor. They may distort the fit and "
                f"the ranks {selection.ranks}.",
                "Correct them, or set them to NaN.",
            )
        )
    choices = zip(frame.dims, selection.by_dim, strict=True)
    past_cap = {
        dim: choice.past_cap
        for dim, choice in choices
        if choice.past_cap and choice.past_cap > choice.rank
    }
    if past_cap:
        warn(
            RankLimitWarning(
                say(
                    "The rank rule {!r} finds a larger gap past {r_max}, at rank {}, so "
                    "the ranks {} are probably too low.",
                    rule,
                    ", ".join(f"{r} along {dim!r}" for dim, r in past_cap.items()),
                    selection.ranks,
                ),
                say(
                    "Pass {r_max}.",
                    r_max=rank_with_room(max(*past_cap.values(), *options.r_max)),
                ),
            )
        )
    return selection


def capped_dims(selection: Selection, frame: Frame) -> list[str]:
    """Name the dims whose rank is the largest that the rule could choose, and not full."""
    caps = selection.caps or [len(choice.criterion) for choice in selection.by_dim]
    return [
        dim
        for dim, rank, cap in zip(frame.dims, selection.ranks, caps, strict=True)
        if 1 < rank < frame.sizes[dim] and rank >= cap
    ]


class ChosenRanks(NamedTuple):
    """The ranks to fit, and what a rule found on the way."""

    ranks: Shape
    #: As in `Settings`.
    capped: Sequence[str] = ()
    verdict: Verdict = Verdict()


@dataclass(frozen=True)
class RankChoice:
    """The arguments `r` and `r_max`: the ranks, or how they are to be found."""

    caps: Shape
    ranks: Shape | None = None
    rule: str | None = None
    share: float | None = None
    is_default_cap: bool = False

    @classmethod
    def of(cls, r: RankRequest, r_max: Ranks | None, frame: Frame) -> "RankChoice":
        """Check the arguments."""
        caps = parse_per_dim(
            "r_max", DEFAULT_R_MAX if r_max is None else r_max, frame.dims
        )
        if r is None:
            return cls(caps, rule=DEFAULT_RULE)
        if isinstance(r, str):
            if r != "auto":
                raise InputTypeError(
                    say("{r} is not known.", r=r),
                    say(
                        "Pass a whole number such as {}, a share of the variance such as "
                        "{}, or {}.",
                        *(Argument("r", example) for example in (3, 0.9, "auto")),
                    ),
                )
            return cls(caps, rule=AUTO_RULE, is_default_cap=r_max is None)
        if isinstance(r, float | np.floating) and 0 < r < 1:
            sizes = tuple(frame.cell_sizes.values())
            caps = sizes if r_max is None else tuple(map(min, caps, sizes))
            return cls(caps, rule=SHARE_RULE, share=float(r))
        return cls(caps, parse_ranks(r, frame.cell_sizes))

    def choose(self, data: PreparedData) -> ChosenRanks:
        """Give the ranks, by a rule if they were not given."""
        if self.share is not None:
            return ChosenRanks(ranks_for_share(data.sample, self.share, self.caps))
        if self.rule is None:
            assert self.ranks is not None
            return ChosenRanks(self.ranks)
        options = RuleOptions(self.caps, is_default_cap=self.is_default_cap)
        selection = apply_rule(self.rule, data, options)
        capped = capped_dims(selection, data.frame)
        return ChosenRanks(selection.ranks, capped, selection.verdict)

    def higher_ranks(self, estimate: Estimate, explained: float) -> Shape | None:
        """Give higher ranks if a fit fell short of the share that was asked for."""
        if self.share is None or explained >= self.share:
            return None
        if (ranks := raise_one_rank(estimate, self.caps)) is None:
            warn(
                RankLimitWarning(
                    say(
                        "At the largest ranks allowed, {}, the fit explains a share of "
                        "{:.4f}, not {r}.",
                        self.caps,
                        explained,
                        r=self.share,
                    ),
                    say("Pass a larger {r_max}, or a smaller share."),
                )
            )
        return ranks


def rank_choices(
    candidates: Sequence[RankRequest], r_max: Ranks | None, frame: Frame
) -> list[RankChoice]:
    """Check each candidate for `r`, and refuse an `r_max` that none of them uses."""
    choices = [RankChoice.of(r, r_max, frame) for r in candidates]
    if r_max is not None and not any(choice.rule for choice in choices):
        raise InputError(
            say("{r_max} caps a rank rule, and the ranks are given."),
            say("Leave out {r} or {r_max}."),
        )
    return choices
