"""The simulated data that the stored files were trained on (`OLD`) and are scored on (`NEW`)."""

from errpnet.config import group_config
from errpnet.data.catalog import open_dataset

OLD = {
    "name": "simulated",
    "n_subjects": 1,
    "n_sessions": 1,
    "n_runs": 2,
    "n_trials": 30,
    "error_rate": 0.3,
    "channels": ["Fp1", "Fp2", "Fz", "FCz", "C3", "Cz", "C4", "Pz"],
    "sfreq": 128,
}
NEW = OLD | {"n_runs": 1, "n_trials": 12, "seed": 1}
RUN = "model=convnet", "model.training.steps=10", "model.filters=[4,4]"


def overrides(data):
    settings = (f"data.{key}={value}" for key, value in data.items() if key != "name")
    return [setting.replace("'", "").replace(" ", "") for setting in settings]


def new_recording():
    louder = NEW | {"erp": 20}
    return open_dataset(group_config("data", "simulated", louder)).sources[0].load()
