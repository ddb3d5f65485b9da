"""A within-subject study of ner2015 as a lab would script it, with nothing from errpnet.

``python -m benchmarks.pyriemann_study DATA OUT {low_rank,full} TOLERANCE SUBJECT...`` scores five
contiguous folds and saves a model per subject, as ``errpnet train`` does.
"""

import sys
from pathlib import Path

import joblib
import mne
import numpy as np
from sklearn.base import clone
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


def fit(model, x, y, train, test, file):
    model = clone(model).fit(x[train], y[train])
    if test is None:
        joblib.dump(model, file)
    else:
        np.save(file, model.predict_proba(x[test])[:, 1])


def main(folder, out, method, tolerance, *subjects):
    model = pipeline(method, float(tolerance))

    def jobs():
        for subject in subjects:
            x, y = read(Path(folder), subject)
            yield model, x, y, slice(None), None, Path(out, f"{subject}.joblib")
            for fold, split in enumerate(KFold(5).split(x)):
                yield model, x, y, *split, Path(out, f"{subject}-{fold}.npy")

    joblib.Parallel(-1)(joblib.delayed(fit)(*job) for job in jobs())


if __name__ == "__main__":
    main(*sys.argv[1:])
