import sys

import pytest
import torch

import errpnet
from errpnet.stats.metrics import roc_auc
from tests.helpers import make_trials


@pytest.mark.skipif(sys.platform != "linux" or torch.cuda.is_available(), reason="needs forks")
def test_weights_that_were_trained_under_ddp_come_back():
    model = errpnet.build_model("convnet", training={"steps": 40})
    fitted = errpnet.fit(make_trials(), model, trainer={"devices": 2})
    test = make_trials(100, seed=1)
    assert roc_auc(test.y, fitted.p_error(test)) > 0.9
