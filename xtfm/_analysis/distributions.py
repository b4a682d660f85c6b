"""The distributions behind intervals and tests. scipy loads on first use."""

from xtfm._linalg.blocks import Array


def t_quantile(level: float, df: float | None = None) -> float:
    """Give the half-width of a central interval; of the normal if `df` is None."""
    from scipy.special import ndtri, stdtrit

    upper = (1 + level) / 2
    return float(ndtri(upper) if df is None else stdtrit(df, upper))


def t_tail(statistics: Array, df: float | Array) -> Array:
    """Give two-sided p-values."""
    from scipy.special import stdtr

    return 2 * stdtr(df, -abs(statistics))


def f_tail(statistics: Array, df_numerator: int, df_denominator: int) -> Array:
    """Give upper-tail p-values."""
    from scipy.special import fdtrc

    return fdtrc(df_numerator, df_denominator, statistics)
