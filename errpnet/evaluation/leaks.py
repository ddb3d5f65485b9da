from collections.abc import Sequence

import pandas as pd

from errpnet.data.trials import Trials
from errpnet.evaluation.splits import Fold


def check_trials(trials: Trials) -> None:
    pass


def check_folds(meta: pd.DataFrame, folds: Sequence[Fold], seconds: float) -> None:
    pass
