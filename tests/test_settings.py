"""A wrong setting is named with its key, the cause and the mend."""

import pytest

from errpnet import ErrpnetError
from errpnet.config import compose
from errpnet.evaluation.config import TrainConfig
from errpnet.training.splits import CVSettings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cv.folds=1", "cv.folds=1 cannot be used. Set it to a whole number of 2 or more."),
        ("cv.folds=true", "cv.folds=true cannot be used. Set it to a whole number of 2 or more."),
        ("cv.holdout=nan", "cv.holdout=nan cannot be used. Set it to a number from 0.01 to 0.99."),
        ("cv.shuffle=yes", "cv.shuffle=yes is not known. Set it to one of: true, false."),
        ("+cv.fold=3", "cv.fold is not a setting. There are: name, folds,"),
        ("cv=calibration cv.sizes=[5,-1]", "cv.sizes=[5,-1] cannot be used. Set it to a whole"),
        ("seed=-1", "seed=-1 cannot be used. Set it to a whole number of 0 or more."),
        ("~seed", "seed has no value. Set it."),
        ("cost=0", "cost=0 cannot be used. Set it to balanced, or to the number of false alarms"),
        ("metric=brier", "metric=brier is better when lower"),
        ("transfer.align=yes", "Set it to one of: euclidean, riemann, null."),
        ("transfer=3", "transfer=3 cannot be used. Set it to a group of keys, such as transfer."),
        ("trainer.workers=all", "Set it to a whole number of 1 or more, or auto."),
        ("trainer.max_epochs=5", "Did you mean trainer.lightning.max_epochs?"),
        ("trainer.worker=5", "Did you mean trainer.workers"),
        (
            "callbacks=early_stopping callbacks.early_stopping.mode=up",
            "early_stopping cannot be built",
        ),
        ("+callbacks.mine.patience=3", "callbacks.mine is not a callback"),
    ],
)
def test_a_wrong_value_is_explained(words, message):
    with pytest.raises(ErrpnetError) as raised:
        TrainConfig.read(compose("train", words.split()))
    assert message in str(raised.value)


def test_what_the_command_line_reads_as_a_number_may_be_a_name_or_a_switch():
    config = TrainConfig.read(compose("train", ["cv.shuffle=0", "breakdown=2", "+note=mine"]))
    assert (config.cv.shuffle, config.breakdown, config.resolved["note"]) == (False, "2", "mine")


def test_a_users_yaml_that_leaves_keys_out_gets_errpnets_defaults():
    assert CVSettings(name="within_subject") == CVSettings(
        **compose("train", ["cv=within_subject"])["cv"]
    )
