import numpy as np
import pandas as pd

from errpnet.report.training import training_sections


def test_the_median_training_and_validation_curves_are_drawn_from_folds_with_other_steps():
    folds = [
        pd.DataFrame(
            {"step": steps, "loss": level - steps / 100, "val_loss": level + steps / 100}
        ).assign(group="S01", repeat=0, fold=fold, network="convnet", val_auc=level / 10)
        for fold, (level, steps) in enumerate(
            [(1, np.array([2, 4, 8])), (2, np.array([2, 5, 8])), (6, np.array([2, 8]))]
        )
    ]
    (section,) = training_sections(pd.concat(folds))
    losses, auc = section.parts[0].figure.axes
    drawn = {line.get_label(): line.get_xydata() for line in losses.lines}
    steps = np.array([2, 4, 5, 8])
    np.testing.assert_allclose(drawn["training"], np.c_[steps, 2 - steps / 100])
    np.testing.assert_allclose(drawn["validation"], np.c_[steps, 2 + steps / 100])
    np.testing.assert_allclose(auc.lines[0].get_ydata(), 0.2)
