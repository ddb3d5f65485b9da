"""The processes of one fit under DDP.

They meet in a file, where Lightning's own launcher opens a port to the whole network. They get
their work as workers do, so that a plugin's or a notebook's network reaches them.
"""

import os
import pickle
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any, TypeVar

import torch
from torch import distributed

from errpnet.messages import ErrpnetError
from errpnet.processes import Launch

T = TypeVar("T")
Report = Callable[[Any], None]


def run_ranks(
    work: Callable[[int, int, Report], T], world_size: int, device: str, report: Report
) -> T:
    """Call ``work(rank, world_size, report)`` in each process of a group. Gives rank 0's result."""
    launch = Launch(torch.get_num_threads(), work)
    ranks: dict[Any, Any] = {}  # each process by its pipe
    with tempfile.TemporaryDirectory(prefix="errpnet-") as folder:
        try:
            for rank in range(world_size):
                reader, writer = launch.context.Pipe(duplex=False)
                place = rank, world_size, device, Path(folder) / "meeting"
                process = launch.context.Process(target=_run_rank, args=(launch, writer, *place))
                process.start()
                ranks[reader] = process
                writer.close()
            return _gather(list(ranks), report)
        finally:
            for reader, process in ranks.items():
                process.kill()
                process.join()
                reader.close()


def _gather(readers: list[Any], report: Report) -> Any:
    results: dict[Any, Any] = {}
    while len(results) < len(readers):
        running = [reader for reader in readers if reader not in results]
        ready: list[Any] = wait(running)
        try:
            messages = [(reader, *pickle.loads(reader.recv_bytes())) for reader in ready]
        except EOFError as error:
            raise ErrpnetError(
                "A training process was killed, most likely for lack of memory. "
                "Lower trainer.devices."
            ) from error
        for reader, topic, content in messages:
            if topic == "failed":
                raise content
            if topic == "done":
                results[reader] = content
            elif reader is readers[0]:
                report(content)
    return results[readers[0]]


def _run_rank(
    launch: Launch, parent: Connection, rank: int, world_size: int, device: str, meeting: Path
) -> None:
    def send(topic: str, content: Any) -> None:
        parent.send_bytes(pickle.dumps((topic, content)))  # tensors by value, not in shared memory

    try:
        work = launch.enter()
        os.environ["LOCAL_RANK"] = str(rank)  # tells Lightning that the processes are there
        if sys.platform == "linux":
            for name in ("GLOO_SOCKET_IFNAME", "NCCL_SOCKET_IFNAME"):
                os.environ.setdefault(name, "lo")
        distributed.init_process_group(
            "nccl" if device == "cuda" and distributed.is_nccl_available() else "gloo",
            store=distributed.FileStore(str(meeting), world_size),
            world_size=world_size,
            rank=rank,
        )
        send("done", work(rank, world_size, lambda content: send("report", content)))
    except ErrpnetError as error:
        send("failed", error)
    except Exception:
        send("failed", RuntimeError(f"Rank {rank} failed:\n{traceback.format_exc()}"))
    threading.Event().wait()  # a rank that left first would break the others' connections
