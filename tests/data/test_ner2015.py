from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from errpnet import api
from errpnet.data.datasets.ner2015 import sources
from errpnet.messages import ErrpnetError
from tests.data import writers as w
from tests.data.writers import CODES, SAMPLES


@pytest.fixture(autouse=True)
def competition(_isolated):
    """The competition's folders, with a labelled and an unlabelled subject."""
    columns = dict(zip(["Fz", "Cz", "P08", "EOG"], w.microvolts(), strict=True))
    marks = {"FeedBackEvent": np.sign(w.marker_line())}
    table = pd.DataFrame({"Time": np.arange(1280) / 200} | columns | marks)
    for name in ("train/Data_S02_Sess01", "train/Data_S02_Sess02", "test/Data_S01_Sess01"):
        Path(name).parent.mkdir(exist_ok=True)
        table.to_csv(f"{name}.csv", index=False)
    names = [f"S02_Sess0{session}_FB{n:03}" for session in (1, 2) for n in range(1, 9)]
    labels = pd.DataFrame({"IdFeedBack": names, "Prediction": np.r_[2 - CODES, CODES - 1]})
    labels[::-1].to_csv("TrainLabels.csv", index=False)
    Path("SampleSubmission.csv").write_text("IdFeedBack,Prediction\nS01_Sess01_FB001,0\n")


@pytest.mark.slow
@pytest.mark.parametrize("path", [".", "train"])
def test_prediction_0_is_the_error(path):
    trials = api.load_trials({"name": "ner2015", "path": path}, preprocess={"tmax": 0.6})
    assert trials.y.tolist() == [*CODES - 1, *2 - CODES]
    assert (trials.channels, trials.eog_channels) == (("Fz", "Cz", "PO8"), ("EOG",))
    assert trials.meta["session"].tolist() == ["Sess01"] * 8 + ["Sess02"] * 8
    np.testing.assert_allclose(trials.meta["onset"][:8], SAMPLES / 200)


def test_sessions_without_labels_are_left_out_unless_they_are_all():
    with w.noting() as notes:
        assert {source.subject for source in sources(".")} == {"S02"}
    assert "does not label them: sessions of S01" in notes()
    assert sources("test")[0].load().events["event"].tolist() == ["feedback"] * 8


def test_labels_that_do_not_number_the_feedbacks_are_refused():
    pd.read_csv("TrainLabels.csv")[:-1].to_csv("TrainLabels.csv", index=False)
    with pytest.raises(ErrpnetError, match="8 feedbacks, and TrainLabels.csv labels 7"):
        sources(".")[0].load()


def test_a_folder_of_other_files():
    w.export(w.raw(), "other/S02_Sess01_raw.fif")
    with pytest.raises(ErrpnetError, match="no file like Data_S02_Sess01.csv.*data=files"):
        sources("other")


@pytest.mark.slow
def test_sessions_without_labels_can_be_predicted(cli):
    trials = api.load_trials({"name": "ner2015", "path": "train"}, preprocess={"tmax": 0.6})
    api.fit(trials, "windowed_means").save("a.ckpt")
    events = ["data.events=feedback", "data.error=null", "data.correct=null"]
    printed = cli("predict", "checkpoint=a.ckpt", "data=ner2015", "data.path=test", *events)
    assert "Scored 8 trials" in printed
