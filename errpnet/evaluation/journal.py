"""The record of finished fits that lets a killed run go on."""

import json
import shutil
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from errpnet.config import Config, flatten
from errpnet.evaluation.tasks import Outcome
from errpnet.messages import ErrpnetError, listing
from errpnet.storage import write_json

NAME = "unfinished"
# Settings that cannot change a prediction. The data is compared by content, so it may have moved.
_FREE = (
    *("resume", "out", "checkpoint_dir", "data.path"),
    *("logger.", "trainer.workers", "trainer.slurm"),
)


class Journal:
    """A folder within the run folder, with a file per finished fit. It goes when the run ends."""

    def __init__(self, run: Path) -> None:
        self.folder = run / NAME

    @property
    def started(self) -> bool:
        return (self.folder / "study.json").is_file()

    def start(self, config: Config, data: dict[str, str]) -> None:
        """Note what is being run. ``data`` has a hash of each unit's trials."""
        write_json(self.folder / "study.json", {"config": dict(flatten(config)), "data": data})

    def resume(self, config: Config, data: dict[str, str]) -> dict[str, Outcome]:
        """The outcomes so far, provided that neither the settings nor the data have changed."""
        before, now = self.setting_values(), dict(flatten(config))
        keys = [key for key in before | now if not key.startswith(_FREE)]
        if changed := [key for key in keys if before.get(key) != now.get(key)]:
            was = listing(f"{key}={before.get(key)}" for key in changed)
            raise ErrpnetError(
                f"{self.folder.parent} was started with other settings: {was}. "
                "Restore them, or start a new run in another folder."
            )
        earlier = self._study()["data"]
        if changed := [name for name in earlier | data if earlier.get(name) != data.get(name)]:
            raise ErrpnetError(
                f"The trials of {listing(changed)} have changed since {self.folder.parent} was "
                "started. Restore the files, or start a new run in another folder."
            )
        outcomes = {}
        for file in self.folder.glob("fit-*.json"):
            with suppress(ValueError, TypeError):  # a damaged entry is simply run again
                outcomes[file.stem.removeprefix("fit-")] = Outcome(**json.loads(file.read_bytes()))
        return outcomes

    def setting_values(self) -> dict[str, Any]:
        """The dotted settings that the run was started with."""
        return self._study()["config"]

    def record(self, key: str, outcome: Outcome) -> None:
        write_json(self.folder / f"fit-{key}.json", asdict(outcome))

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _study(self) -> dict[str, Any]:
        return json.loads((self.folder / "study.json").read_bytes())
