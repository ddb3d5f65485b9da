"""errpnet's first release as a peer: taken from git, and run in a process of its own."""

import atexit
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.harness import Skip, release_memory

COMMIT = "ccb8816"
PEER = "errpnet's first release"
CHECKOUT = Path(__file__).resolve().parents[1]


@cache
def release_folder() -> Path:
    """A temporary folder with the release's package and configs."""
    command = ["git", "-C", str(CHECKOUT), "archive", COMMIT, "errpnet", "conf"]
    found = shutil.which("git") and subprocess.run(command, capture_output=True)
    if not found or found.returncode:
        raise Skip(f"this needs git, and a clone that holds commit {COMMIT}")
    folder = Path(tempfile.mkdtemp(prefix="errpnet-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def python(*words: object, code: Path = CHECKOUT, env: Mapping[str, str] | None = None) -> None:
    """Run ``python WORDS`` with the errpnet in the folder ``code``. Give paths as absolute."""
    done = subprocess.run(
        [sys.executable, *map(str, words)],
        cwd=code,
        env=_environment(code) | dict(env or {}),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)


def in_release(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Callable[[], Any]:
    """``prepare(*arguments)``, in a process where ``import errpnet`` gives the release.

    ``prepare`` is a module's function that sets the work up, and returns a function that does it.
    Each call of the result has that process do the work once, so neither its start nor the set-up
    is timed. The module may import only what the release has too. Arguments and results are
    pickled.
    """
    code = release_folder()
    process = subprocess.Popen(
        [sys.executable, "-m", __name__],
        cwd=code,
        env=_environment(code),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )
    atexit.register(process.communicate)

    def ask(message: Any = None) -> Any:
        pickle.dump(message, process.stdin)
        process.stdin.flush()
        try:
            return pickle.load(process.stdout)
        except EOFError:
            raise RuntimeError("The release's process failed, with the message above.") from None

    ask((prepare, arguments))
    return ask


def _environment(code: Path) -> dict[str, str]:
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (code, CHECKOUT)))}
    env.pop("PYTHONDONTWRITEBYTECODE", None)  # or the release alone is compiled in every round
    return env


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what the work prints must not mix with its results
    prepare, arguments = pickle.load(sys.stdin.buffer)
    work, result = prepare(*arguments), None
    while True:
        pickle.dump(result, answers)
        answers.flush()
        release_memory()  # as the harness does before each of errpnet's rounds
        try:
            pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        result = work()


if __name__ == "__main__":
    _serve()
