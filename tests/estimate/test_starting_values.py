import numpy as np
import pytest

from tests.support import oracle
from tests.support.helpers import RANKS, assert_spans, planted


@pytest.mark.filterwarnings("ignore::xtfm.XtfmWarning")
def test_imputation_starts_from_each_cells_mean_or_else_that_of_all():
    da = planted() + 3
    da[:9, 1, 2] = da[:, 0, 0] = da[12] = np.nan
    start = da.fillna(da.mean("time")).fillna(da.mean()).drop_isel(time=12)
    fit = da.tfm.fit(r=RANKS, method="iterative", missing="impute", max_iter=1)
    assert_spans(fit.initial_loadings, oracle.initial(start.values, RANKS))
