"""Warnings that the treatment of missing cells biases the intervals."""

from math import prod

from xtfm._base.errors import InferenceWarning, warn
from xtfm._base.messages import say
from xtfm._fit.diagnosis import zeros_bias
from xtfm._fit.record import Record


def warn_of_biased_intervals(record: Record) -> None:
    """Warn of any zeros, self-flows too, that make intervals miss."""
    model, settings = record.model, record.settings
    preprocessing, explained = model.preprocessing, settings.explained_variance_ratio
    zeroed = (
        preprocessing.cells.held_at_zero
        if preprocessing.cells.zero_weight is None
        else None
    )
    # The same comparison for gaps, as if they had fallen at random.
    parameters = model.factors.size + sum(basis.size for basis in model.bases)
    gaps_pull = settings.n_gaps * explained > parameters * (1 - explained)
    if zeroed is not None and zeros_bias(record, zeroed):
        found = f"{zeroed.sum():,} cells that were never observed, or are constant,"
    elif preprocessing.zeroes_gaps and gaps_pull:
        found = f"{settings.n_gaps:,} gaps"
    else:
        return
    warn(
        InferenceWarning(
            f"{found} were fitted as zeros. Unless they are zero, that biases the fit by "
            f"more than its noise, and the intervals will miss.",
            say("Fit with {missing}.", missing="ignore"),
        )
    )


def warn_of_leaked_factors(record: Record) -> None:
    """Warn if missing cells let the effects take more of the factors than of the noise."""
    model, explained = record.model, record.settings.explained_variance_ratio
    never, n_time = model.preprocessing.cells.never_observed, len(model.factors)
    missing = record.settings.n_gaps / n_time + (0 if never is None else never.sum())
    step = model.preprocessing.effect_step
    effects = {} if step is None else step.by_group(model.effects)
    per_period = sum(effect[0].size for effect in effects.values())
    leaked = missing / prod(model.sizes) * explained * per_period
    if leaked > (1 - explained) * (per_period + prod(model.ranks)) / 2:
        warn(
            InferenceWarning(
                "Effects are estimated before the factors, so where cells are missing "
                "they take up a part of those. Here that part is as large as the noise, "
                "and the intervals will miss.",
                "For intervals, fit without effects.",
            )
        )
