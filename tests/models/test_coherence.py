from dataclasses import replace

import numpy as np
import pytest

import errpnet
from tests.helpers import make_trials


@pytest.mark.slow
def test_it_decodes_which_channel_leads_where_means_and_power_say_nothing():
    trials = make_trials(channels=("Fz", "Pz"), sfreq=50.0, error_rate=0.5)
    rng = np.random.default_rng(0)
    source = rng.standard_normal((len(trials), trials.n_times + 2))
    x = np.stack([source[:, 2:], source[:, :-2]], axis=1) + 0.7 * rng.standard_normal(
        trials.x.shape
    )
    x = np.where(trials.y[:, None, None], x, x[:, ::-1])
    trials = replace(trials, x=(1e-5 * x).astype(np.float32))
    cv = {"name": "within_subject", "folds": 3}
    coherence, means = (
        errpnet.cross_validate(trials, model, cv).metrics["mean"]["auc"]
        for model in ("coherence", "windowed_means")
    )
    assert coherence > 0.95 and means < 0.65


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["Cz"]}, "two channels or more"),
        ({"order": 12}, "Lower model.order"),
        ({"bands": {"alpha": [20, 30]}}, "sees nothing above 25 Hz"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(errpnet.ErrpnetError, match=message):
        errpnet.fit(make_trials(20), errpnet.build_model("coherence", **settings))
