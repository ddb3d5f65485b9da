from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from errpnet import api
from errpnet.data.datasets.erp_core import sources
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import RATE, SAMPLES

RESPONSES = [111, 112, 121, 122, 211, 212, 221, 222]


def write_bids(task):
    stem = f"sub-007/eeg/sub-007_task-{task}"
    w.export(w.raw(labels=None), f"{stem}_eeg.set")
    Path("dataset_description.json").write_text('{"Name": "ERP CORE", "BIDSVersion": "1.2.0"}')
    samples = np.r_[SAMPLES - 50, SAMPLES]
    events = {"onset": samples / RATE, "duration": 0, "sample": samples + 1}
    events |= {"trial_type": ["stimulus"] * 8 + ["response"] * 8, "value": [11, 22] * 4 + RESPONSES}
    pd.DataFrame(events).sort_values("onset").to_csv(f"{stem}_events.tsv", sep="\t", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["bids", "original"])
def test_a_response_is_an_error_where_hand_and_target_differ(layout):
    for task in ("ERN", "N2pc"):
        if layout == "bids":
            write_bids(task)
        else:
            for name in (f"7/7_{task}.set", f"7/7_{task}_shifted_ds.set"):
                w.export(w.raw(labels=RESPONSES), name)
    window = {"tmin": -0.6, "tmax": 0.4, "baseline": [-0.4, -0.2]}
    trials = api.load_trials({"name": "erp_core", "path": ".", "subjects": 7}, preprocess=window)
    assert trials.y.tolist() == [int(code // 100 != code % 10) for code in RESPONSES]
    assert trials.meta["code"].tolist() == [*map(str, RESPONSES)]
    np.testing.assert_allclose(trials.meta["onset"], SAMPLES / RATE)


def test_another_task_is_not_taken_for_the_flankers():
    write_bids("N2pc")
    with pytest.raises(ErrpnetError, match="holds no file like"):
        sources(".")
