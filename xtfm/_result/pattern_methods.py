"""The methods of `TensorFactorFit` that split its signal into components."""

import xarray as xr

from xtfm._analysis.cp.cp import cp
from xtfm._analysis.patterns.coupled import coupled_patterns
from xtfm._analysis.patterns.patterns import pattern_scores, patterns
from xtfm._base.errors import InputTypeError
from xtfm._base.threads import single_threaded_blas
from xtfm._fit.record import Record
from xtfm._options import modelling as option
from xtfm._options.option import with_options


class PatternMethods:
    """A part of `TensorFactorFit`."""

    _record: Record

    @with_options
    def patterns(
        self,
        n: option.PatternCount = None,
        kind: option.PatternKind = "unit",
        rotation: option.PatternRotation = None,
        *,
        da: xr.DataArray | None = None,
    ) -> xr.Dataset:
        """Give the signal's leading principal components. At full ranks they are the EOFs.

        They are those of the array as it was fitted, so fit with ``deseasonalize=True`` or
        ``center=True`` for anomalies. They do not depend on the rotation of the loadings.

        Parameters
        ----------
        da : DataArray, optional
            Another field, on any grid, is regressed or correlated as it is on the fit's
            scores, at the shared dates. The fitted variable, at any dates, gives the fit's
            regression maps, and the correlations of its anomalies with its own scores. Data
            counts as that if it has the fit's grid, and the fit's scores at any shared dates.

        Returns
        -------
        Dataset
            ``pattern`` ``(component, *dims)``; ``score`` ``(time_dim, component)``; each one's
            ``share`` of the variance; and ``share_error``, by North's rule. Patterns whose shares
            differ by less than that are mixed up with each other.

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> field.tfm.fit(r=2, center=True).patterns(3, "regression")["pattern"].shape
        (3, 12, 10)
        """
        return patterns(self._record, n, kind, rotation, da)

    @with_options
    def pattern_scores(
        self,
        da: xr.DataArray,
        n: option.PatternCount = None,
        rotation: option.PatternRotation = None,
    ) -> xr.DataArray:
        """Give the strength of each of the `patterns` in other data.

        Parameters
        ----------
        da : DataArray
            As for `transform`.

        Returns
        -------
        DataArray
            ``(time_dim, component)``, in the units of the patterns' own ``score``.

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> field[:40].tfm.fit(r=2, center=True).pattern_scores(field[40:], 3).shape
        (10, 3)
        """
        return pattern_scores(self._record, da, n, rotation)

    @with_options
    def coupled_patterns(
        self, other: "PatternMethods", n: option.PatternCount = None
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """Give the pairs of patterns, one of each fit, whose scores covary most.

        This is maximum covariance analysis of the two signals, at the dates that they share.

        Parameters
        ----------
        other : TensorFactorFit
            A fit of another field, on any grid.

        Returns
        -------
        tuple of Dataset
            For this fit and for the other: ``pattern`` of unit length; ``score`` at all of that
            fit's dates; each pair's ``share`` of the squared covariance; and the ``correlation``
            of its two scores, which is well above zero even for unrelated fields.

        Examples
        --------
        >>> field = xtfm.simulate({"lat": 12, "lon": 10}, 2, 50, rng=0)["data"]
        >>> south, north = field[:, :5].tfm.fit(r=2), field[:, 5:].tfm.fit(r=2)
        >>> [side["pattern"].shape for side in south.coupled_patterns(north, 2)]
        [(2, 5, 10), (2, 7, 10)]
        """
        if not isinstance(other, PatternMethods):
            raise InputTypeError(
                f"other must be a fit, not {type(other).__name__}.",
                "Fit it first, as in other.tfm.fit(center=True).",
            )
        return coupled_patterns(self._record, other._record, n)

    @with_options
    def cp(self, n: option.ComponentCount = 4) -> xr.Dataset:
        """Give the signal as a few components, each one vector per dim and one series.

        In trade, a component reads as "these exporters sell these goods to these importers".
        Each cell's part is the score times its labels' loadings, so a negative loading means less.
        This is the CP decomposition, and needs no rotation. Fit ranks of about ``n + 2``.

        Parameters
        ----------
        n : int, default 4
            The number of components. Another number gives other components.

        Returns
        -------
        Dataset
            For each dim, ``f"{dim}_loadings"`` with a mean square of 1; ``score``; each
            component's ``share`` of the variance; and its ``stability`` from 0 to 1, which is how
            alike it comes out in the two halves of time. The coordinate ``stable`` is false
            below 0.85, and for components that are that alike each other: do not quote those.

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=6, transformation="sqrt")
        >>> fit.cp(4)["exporter_loadings"].idxmax("exporter").values.tolist()
        ['ESP', 'USA', 'FRA', 'CAN']
        """
        with single_threaded_blas():
            return cp(self._record, n)
