"""``data.task``: the task that a name gives, as in BIDS's ``task-flanker``."""

import re
from collections import Counter
from collections.abc import Sequence

from errpnet.data.naming.fields import Name, label_key
from errpnet.data.naming.pattern import Pattern
from errpnet.messages import ErrpnetError, counted, listing, notify


def task_of(name: Name, pattern: Pattern) -> str | None:
    entities = re.findall(r"(?:^|[_/])task-([^\W_]+)", name.text, re.IGNORECASE)
    return (pattern.labels(name) or {}).get("task") or (entities[-1] if entities else None)


def of_tasks(names: Sequence[Name], wanted: Sequence[str], pattern: Pattern) -> list[Name]:
    """The names of the ``wanted`` tasks. To want none is to want all."""
    tasks = {name: task_of(name, pattern) for name in names}
    counts = Counter(task for task in tasks.values() if task)
    there = listing((f"{task} ({counted(n, 'file')})" for task, n in sorted(counts.items())), 40)
    if not wanted:
        if len(set(map(label_key, counts))) > 1:
            notify(f"The trials of several tasks are mixed: {there}. Set data.task to pick one.")
        return list(names)
    if not counts:
        raise ErrpnetError(
            f"data.task is set, but no name gives a task as sub-01_task-{wanted[0]}_eeg does: "
            f"{listing((name.path for name in names), 3)}. Leave it out, or show where the task "
            "is, as in data.pattern='{subject}_{task}'."
        )
    chosen: set[str] = set()
    for text in wanted:
        label = label_key(text.removeprefix("task-"))
        if not (found := [task for task in counts if label_key(task) == label]):
            raise ErrpnetError(
                f"There is no task '{text}'. There are: {there}. Set data.task to one of them."
            )
        chosen.update(found)
    if taskless := [name.path for name, task in tasks.items() if task is None]:
        notify(f"Not read, as their names give no task: {listing(taskless, 6)}.")
    return [name for name, task in tasks.items() if task in chosen]
