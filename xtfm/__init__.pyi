# The public names. Type checkers read this file, and so does the lazy loader.
from . import datasets as datasets
from ._analysis.forecast.forecast import forecast as forecast
from ._analysis.impute.impute import impute as impute
from ._analysis.inference.inference import Inference as Inference
from ._analysis.outliers.outliers import Outliers as Outliers
from ._analysis.outliers.outliers import outliers as outliers
from ._analysis.stability.break_result import BreakTest as BreakTest
from ._analysis.stability.break_test import break_test as break_test
from ._analysis.stability.rolling_fit import RollingFit as RollingFit
from ._analysis.stability.rolling_fit import rolling_fit as rolling_fit
from ._analysis.unfold import unfold as unfold
from ._analysis.validation.rolling_validation import (
    rolling_validation as rolling_validation,
)
from ._base.errors import ClassificationWarning as ClassificationWarning
from ._base.errors import ConvergenceWarning as ConvergenceWarning
from ._base.errors import CoordinateWarning as CoordinateWarning
from ._base.errors import FrequencyWarning as FrequencyWarning
from ._base.errors import ImputationWarning as ImputationWarning
from ._base.errors import InferenceWarning as InferenceWarning
from ._base.errors import InputError as InputError
from ._base.errors import MissingDataWarning as MissingDataWarning
from ._base.errors import NoCorrectionWarning as NoCorrectionWarning
from ._base.errors import OutlierWarning as OutlierWarning
from ._base.errors import RankDeficiencyWarning as RankDeficiencyWarning
from ._base.errors import RankLimitWarning as RankLimitWarning
from ._base.errors import SimilarLabelsWarning as SimilarLabelsWarning
from ._base.errors import SkippedColumnWarning as SkippedColumnWarning
from ._base.errors import TotalWarning as TotalWarning
from ._base.errors import TruncatedDownloadWarning as TruncatedDownloadWarning
from ._base.errors import UndecodedDataWarning as UndecodedDataWarning
from ._base.errors import UnitsWarning as UnitsWarning
from ._base.errors import WeightsWarning as WeightsWarning
from ._base.errors import XtfmWarning as XtfmWarning
from ._base.errors import ZeroFillWarning as ZeroFillWarning
from ._ranks.select_rank import RankSelection as RankSelection
from ._ranks.select_rank import select_rank as select_rank
from ._readers.tables.read_table import read_table as read_table
from ._readers.trade.read_trade import read_trade as read_trade
from ._report.summary import Summary as Summary
from ._result.fit import fit as fit
from ._result.plots import FitPlots as FitPlots
from ._result.tensor_factor_fit import TensorFactorFit as TensorFactorFit
from ._result.tensor_factor_fit import open_fit as open_fit
from ._simulate.simulate import simulate as simulate
from ._simulate.simulate import subspace_distance as subspace_distance
from ._version import __version__ as __version__
