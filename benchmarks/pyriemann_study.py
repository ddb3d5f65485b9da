"""A within-subject study of ner2015 as a lab would script it, with nothing from errpnet.

``python -m benchmarks.pyriemann_study DATA OUT {low_rank,full} FOLDS SUBJECT...`` scores the first
FOLDS of five contiguous folds. With all five it also saves a model per subject, as
``errpnet train`` does.
"""

import sys
from pathlib import Path

import joblib
import mne
import numpy as np
from sklearn.model_selection import KFold

from tests.references.pyriemann_pipeline import pipeline


def read(folder, subject):
    xs, ys = [], []
    for file in sorted(folder.glob(f"{subject}_*-epo.fif")):
        epochs = mne.read_epochs(file, verbose="error").drop_channels(["EOG", "FeedBackEvent"])
        x = epochs.get_data(tmin=0, tmax=0.6)
        xs.append(x - x.mean(-1, keepdims=True))
        ys.append(epochs.events[:, 2] == epochs.event_id.get("bad"))
    return np.concatenate(xs), np.concatenate(ys)


def fit(method, x, y, train, test, file):
    model = pipeline(method).fit(x[train], y[train])
    if test is None:
        joblib.dump(model, file)
    else:
        np.save(file, model.predict_proba(x[test])[:, 1])


def main(folder, out, method, folds, *subjects):
    def jobs():
        for subject in subjects:
            x, y = read(Path(folder), subject)
            if folds == "5":
                yield method, x, y, slice(None), None, Path(out, f"{subject}.joblib")
            for fold, split in enumerate(list(KFold(5).split(x))[: int(folds)]):
                yield method, x, y, *split, Path(out, f"{subject}-{fold}.npy")

    joblib.Parallel(-1)(joblib.delayed(fit)(*job) for job in jobs())


if __name__ == "__main__":
    main(*sys.argv[1:])
