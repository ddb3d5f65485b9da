"""The record of finished fits that lets a killed run go on."""

import json
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from errpnet.config import Config, flatten
from errpnet.messages import ErrpnetError, listing
from errpnet.storage import strict, write_json
from errpnet.training.task import Outcome

NAME = "unfinished"
FORMAT_VERSION = 1
# Settings that cannot change a prediction. The data is compared by content, so it may have moved.
_FREE = (
    *("resume", "out", "checkpoint_dir", "data.path", "versions"),
    "experiment",  # its settings are compared one by one
    *("logger", "report", "controls", "plugins", "trainer.workers", "trainer.slurm"),
    "preprocess.marked",  # where it matters, the trials differ, and those are compared
)


class ChangedError(ErrpnetError):
    """A run cannot be resumed, since its settings or data are no longer the same."""


def plain_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted settings, as they come back from a JSON file."""
    return strict(dict(flatten(config)))


def changed_settings(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The settings that matter and differ, with the values they had: empty if there are none."""
    old, new = plain_settings(before), plain_settings(now)
    # A setting that is newer than the run changes nothing while it is off.
    keys = [*old, *(key for key in new if key not in old and new[key])]
    return listing(
        f"{key}={json.dumps(old.get(key), ensure_ascii=False)}".replace('"', "")
        for key in keys
        if old.get(key) != new.get(key) and not any(f"{key}.".startswith(f"{f}.") for f in _FREE)
    )


def check_unchanged(
    run: Path,
    configs: tuple[Mapping[str, Any], Mapping[str, Any]],
    data: tuple[Mapping[str, str], Mapping[str, str]] = ({}, {}),
) -> None:
    """Refuse to mix results. Each pair is of then and now; ``data`` hashes the trials."""
    if was := changed_settings(*configs):
        raise ChangedError(
            f"{run} was started with {was}. Restore the settings, or set out to a new folder."
        )
    before, now = data
    if changed := [name for name in {**before, **now} if before.get(name) != now.get(name)]:
        raise ChangedError(
            f"The trials of {listing(changed)} have changed since {run} was started. "
            "Restore the files, or set out to a new folder."
        )


class Journal:
    """A folder within the run folder, with a file per finished fit. It goes when the run ends."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.folder = run / NAME

    @property
    def started(self) -> bool:
        return (self.folder / "study.json").is_file()

    def start(self, config: Config, data: dict[str, str]) -> None:
        """Note what is being run. ``data`` has a hash of each subject's trials."""
        stamp = {"format_version": FORMAT_VERSION, "errpnet_version": version("errpnet")}
        write_json(
            self.folder / "study.json", stamp | {"config": plain_settings(config), "data": data}
        )

    def resume(self, config: Config, data: dict[str, str]) -> dict[str, Outcome]:
        """The outcomes so far, provided that neither the settings nor the data have changed."""
        header = self._header()
        check_unchanged(self.run, (header["config"], config), (header["data"], data))
        outcomes = {key: self.outcome(key) for key in self.recorded()}
        return {key: outcome for key, outcome in outcomes.items() if outcome is not None}

    def setting_values(self) -> dict[str, Any]:
        """The dotted settings that the run was started with."""
        return self._header()["config"]

    def record(self, key: str, outcome: Outcome) -> None:
        write_json(self.folder / f"fit-{key}.json", asdict(outcome))

    def recorded(self) -> set[str]:
        return {file.stem.removeprefix("fit-") for file in self.folder.glob("fit-*.json")}

    def outcome(self, key: str) -> Outcome | None:
        """None if the entry is damaged, so that its fit is simply run again."""
        with suppress(OSError, ValueError, TypeError):
            return Outcome(**json.loads((self.folder / f"fit-{key}.json").read_bytes()))
        return None

    def forget(self, key: str) -> None:
        (self.folder / f"fit-{key}.json").unlink(missing_ok=True)

    def close(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _header(self) -> dict[str, Any]:
        file = self.folder / "study.json"
        try:
            header = json.loads(file.read_bytes())
            stamp = header["format_version"], header["errpnet_version"]
        except (ValueError, KeyError, TypeError) as error:
            raise ErrpnetError(f"{file} is damaged. Set out to a new folder.") from error
        if stamp != (FORMAT_VERSION, version("errpnet")):
            raise ErrpnetError(
                f"{self.run} was started by errpnet {stamp[1]}. "
                "Finish it with that version, or set out to a new folder."
            )
        return header
