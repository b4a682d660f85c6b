"""The result of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xtfm._analysis.alignment import alignment
from xtfm._base.arguments import check_flag
from xtfm._base.errors import InputTypeError, check_choice
from xtfm._base.messages import InPython
from xtfm._estimate.rotation import ROTATIONS
from xtfm._fit import naming, outputs
from xtfm._fit.record import Record
from xtfm._labels.by_rank import wrap_by_rank
from xtfm._options import modelling as option
from xtfm._storage import stores
from xtfm._storage.pickling import reduce_record

from .data_methods import DataMethods
from .group_methods import GroupMethods
from .output_methods import OutputMethods
from .pattern_methods import PatternMethods
from .plots import FitPlots


@dataclass(frozen=True, eq=False, repr=False)
class TensorFactorFit(DataMethods, PatternMethods, GroupMethods, OutputMethods):
    """A fitted tensor factor model, as returned by `fit` and `open_fit`.

    It is immutable and holds no reference to the data. Every array that it gives is
    a fresh copy.

    Examples
    --------
    >>> fit = xtfm.datasets.food_trade().tfm.fit(r=(4, 4, 6))
    >>> fit.ranks
    {'exporter': 4, 'importer': 4, 'commodity': 6}
    >>> fit.loadings["exporter"].dims
    ('exporter', 'exporter_factor')
    >>> fit.factors.shape
    (22, 4, 4, 6)
    """

    _record: Record

    @property
    def time_dim(self) -> str:
        """The name of the time dim."""
        return self._record.frame.time_dim

    @property
    def ranks(self) -> dict[str, int]:
        """The number of factors of each non-time dim."""
        return dict(zip(self._record.frame.dims, self._record.model.ranks, strict=True))

    @property
    def loadings(self) -> dict[str, xr.DataArray]:
        """For each dim, ``(dim, f"{dim}_factor")``; ``A'A / p = I``, promax aside."""
        return outputs.wrap_loadings(self._record.frame, self._record.model.loadings)

    @property
    def initial_loadings(self) -> dict[str, xr.DataArray]:
        """For each dim, the unrotated estimate that the method started from."""
        matrices = self._record.model.initial_loadings
        return outputs.wrap_loadings(self._record.frame, matrices, "initial_loadings")

    @property
    def factors(self) -> xr.DataArray:
        """The factors, ``(time_dim, *factor dims)``."""
        record = self._record
        factors = record.model.factors.copy()
        return outputs.wrap_factors(record.frame, factors, record.settings)

    @property
    def eigenvalues(self) -> dict[str, xr.DataArray]:
        """For each dim, the leading spectrum of the method's final matrix."""
        vectors = self._record.model.eigenvalues
        return wrap_by_rank(self._record.frame.dims, vectors, "eigenvalues")

    @property
    def rotation_matrices(self) -> dict[str, xr.DataArray]:
        """For each dim, the matrix that takes unrotated loadings to `loadings`."""
        return outputs.wrap_rotations(self._record)

    @property
    def period_weights(self) -> xr.DataArray:
        """Each period's weight: below 1 for the outliers of "huber", otherwise 1."""
        return outputs.wrap_period_weights(self._record)

    @property
    def explained_variance_ratio(self) -> float:
        """1 - RSS/TSS of the array as it was fitted, imputed values left out."""
        return self._record.settings.explained_variance_ratio

    @property
    def factor_shares(self) -> dict[str, xr.DataArray]:
        """For each dim, its factors' shares; they sum to the above, promax aside."""
        return outputs.wrap_factor_shares(self._record)

    @property
    def effects(self) -> dict[Any, xr.DataArray]:
        """Each effect, ``(time_dim, *its dims)``, by dim or tuple. Intensity has logs."""
        return outputs.wrap_effects(self._record)

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._record.settings.method

    @property
    def rotation(self) -> str | None:
        """The name of the rotation."""
        return self._record.settings.rotation

    @property
    def converged(self) -> bool:
        """Whether the estimator's iteration converged before `max_iter`."""
        return self._record.settings.converged

    @property
    def n_iter(self) -> int:
        """The number of steps or sweeps after the start."""
        return self._record.settings.n_iter

    def rotate(
        self, kind: option.RotationName, kaiser: bool = False
    ) -> "TensorFactorFit":
        """Give a fit with the same signal and another rotation.

        Parameters
        ----------
        kind : {"varimax", "quartimax", "promax", None}
            None undoes the rotation.
        kaiser : bool
            Judge each row at unit length, as R does by default. That gives the
            smallest labels the weight of the largest.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=3)
        >>> fit.rotate("promax", kaiser=True).rotation
        'promax'
        """
        check_choice("kind", kind, ROTATIONS)
        kaiser = check_flag("kaiser", kaiser) and kind is not None
        return TensorFactorFit(self._record.with_rotation(kind, kaiser))

    def name_factors(self, dim: str, names: Sequence[str]) -> "TensorFactorFit":
        """Give a fit whose factors have names, in every table, figure and file.

        Another rotation has other factors, so `rotate` drops the names.

        Parameters
        ----------
        dim : str
            A non-time dim.
        names : sequence of str
            One for each of its factors, in their order.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.name_factors("exporter", ["north", "south"]).table("exporter").columns.tolist()
        ['north', 'south']
        """
        return TensorFactorFit(naming.with_factor_names(self._record, dim, names))

    def flip(
        self, dim: str, factors: int | str | Sequence[int | str]
    ) -> "TensorFactorFit":
        """Give a fit with the same signal, in which some loadings and their factors change sign.

        Parameters
        ----------
        dim : str
            A non-time dim.
        factors : int, str or a sequence of them
            Numbers from 1, or names.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> fit = xtfm.datasets.food_trade().tfm.fit(r=2)
        >>> fit.flip("exporter", 1).table("exporter")[1].idxmin()
        'USA'
        """
        return TensorFactorFit(naming.with_flipped_signs(self._record, dim, factors))

    def align(self, reference: "TensorFactorFit") -> "TensorFactorFit":
        """Give a fit with the same signal, whose factors follow those of another fit.

        Each dim's factors are paired one to one with the reference's, by Tucker's
        congruence on the labels that have data in both. They take their partners' order,
        signs and any names. A warning lists those with no partner, or with a congruence
        below 0.95.

        Parameters
        ----------
        reference : TensorFactorFit
            A fit with the same non-time dims. If it has fewer factors, the extra ones
            come last. If it has more, those with no partner are skipped.

        Returns
        -------
        TensorFactorFit

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> old = trade[:-1].tfm.fit(r=2).name_factors("exporter", ["north", "south"])
        >>> trade.tfm.fit(r=2).align(old).table("exporter").columns.tolist()
        ['north', 'south']
        """
        return TensorFactorFit(alignment.align(self._record, _record_of(reference)))

    def compare(self, reference: "TensorFactorFit") -> xr.Dataset:
        """Measure how far the loadings are from another fit's, on the labels that both have.

        Parameters
        ----------
        reference : TensorFactorFit
            As for `align`, which pairs the factors in the same way.

        Returns
        -------
        Dataset
            ``f"{dim}_distance"`` is the `subspace_distance`, which no rotation changes.
            ``f"{dim}_congruence"`` is the cosine between paired loadings, for the
            reference's factors and then any extra ones; it is NaN with no partner.
            ``f"{dim}_moved"`` is the distance between a label's two rows of paired,
            unit-length loadings; it is NaN unless both fits have data for the label.

        Examples
        --------
        >>> trade = xtfm.datasets.food_trade()
        >>> changes = trade.tfm.fit(r=2).compare(trade[:-1].tfm.fit(r=2))
        >>> changes["exporter_congruence"].round(2).values.tolist()
        [1.0, 1.0]
        """
        return alignment.compare(self._record, _record_of(reference))

    @property
    def plot(self) -> FitPlots:
        """The figures, such as ``plot.loadings()``."""
        return FitPlots(self._record)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_record(self._record)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _record_of(reference: Any) -> Record:
    if not isinstance(reference, TensorFactorFit):
        raise InputTypeError(
            f"The reference must be a fit, and not a {type(reference).__name__}.",
            InPython("Pass what xtfm.fit or xtfm.open_fit returns."),
        )
    return reference._record


def open_fit(path: Any) -> TensorFactorFit:
    """Reopen a saved fit.

    Parameters
    ----------
    path : str, path, zarr store or Dataset
        What `to_netcdf`, `to_zarr` or `to_dataset` made.

    Returns
    -------
    TensorFactorFit
        Wholly in memory; the file is closed.

    Examples
    --------
    >>> xtfm.datasets.food_trade().tfm.fit(r=2).to_netcdf("hubs.nc")
    >>> xtfm.open_fit("hubs.nc").ranks
    {'exporter': 2, 'importer': 2, 'commodity': 2}
    """
    return TensorFactorFit(stores.read(path))
