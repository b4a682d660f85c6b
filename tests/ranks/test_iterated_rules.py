"""The rules that repeat themselves, against literal loops."""

from itertools import groupby

import numpy as np
import pytest

import xtfm
from tests.support import oracle
from tests.support.helpers import labelled, planted


def projected_but_for(x, bases, k):
    for j, basis in enumerate(bases):
        if j != k:
            x = np.moveaxis(np.tensordot(x, basis, (j + 1, 0)), -1, j + 1)
    return x


@pytest.mark.parametrize("source", ["tip", "top"])
def test_iterated_lag_rules_project_on_each_dims_current_rank(source):
    da = planted(noise=1)

    def spectrum(x, k):
        values, vectors = np.linalg.eigh(oracle.lagged_matrix(x, k, 2, source == "top"))
        return values[::-1], vectors[:, ::-1]

    found = da.tfm.select_rank(method=f"i{source}-er", r_max=3, lags=2)
    bases = [spectrum(da.values, k)[1][:, :3] for k in range(3)]
    criteria = {}
    for _ in range(found.n_iter):
        for k, dim in enumerate("abc"):
            values, vectors = spectrum(projected_but_for(da.values, bases, k), k)
            criteria[dim] = values[:3] / values[1:4]
            bases[k] = vectors[:, : criteria[dim].argmax() + 1]
    assert found.n_iter > 1
    for dim, expected in criteria.items():
        np.testing.assert_allclose(found.criterion[dim], expected)


def test_a_cycle_gives_each_dim_its_largest_rank():
    x = np.random.default_rng(4).normal(size=(6, 7, 7))
    path = [(4, 4)]
    while path[-1] not in path[:-1]:
        a = oracle.initial(x, path[-1])
        matrices = [oracle.m_tilde(x, k, oracle.kron_others(a, k)) for k in range(2)]
        criteria = [
            oracle.ratio_rank(m, x, k, 4, lambda trace: trace / 1000, False)
            for k, m in enumerate(matrices)
        ]
        path.append(tuple(criterion.argmax() + 1 for criterion in criteria))
    cycle = path[path.index(path[-1]) :]
    with pytest.warns(xtfm.ConvergenceWarning, match="cycle"):
        found = labelled(x).tfm.select_rank(method="pe-er", r_max=4)
    assert list(found.ranks.values()) == np.max(cycle, axis=0).tolist()


@pytest.mark.parametrize("seed", range(6))
def test_the_adaptive_constant_is_in_the_middle_of_the_steadiest_stretch(seed):
    da = planted((9,), (4,), n_time=20, noise=1.5, seed=seed)

    def criterion(x, share):
        matrix = oracle.m_hat(x, 0)
        return oracle.ratio_rank(matrix, da.values, 0, 6, lambda t: share * t, False)

    def stability(share):
        rank = criterion(da.values, share).argmax() + 1
        fifths = (np.delete(da.values, np.s_[t : t + 4], 0) for t in range(0, 20, 4))
        return rank, sum(criterion(x, share).argmax() + 1 == rank for x in fifths)

    def merit(stretch):
        (rank, agreeing), shares = stretch
        return rank > 1 and agreeing >= 3, agreeing * len(shares)

    stretches = [(k, list(g)) for k, g in groupby(np.logspace(-5, 0, 21), stability)]
    _, shares = max(stretches, key=merit)
    found = da.tfm.select_rank(method="ie-er", c="adaptive", r_max=6)
    expected = criterion(da.values, shares[len(shares) // 2])
    np.testing.assert_allclose(found.criterion["a"], expected)
