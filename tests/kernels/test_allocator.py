"""Each case has a process of its own, since the settings are the whole process's."""

import os
import platform
import subprocess
import sys

import pytest

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="another C library"),
]

SCRIPT = """
import psutil
from errpnet.kernels.allocator import reusing_a_steps_memory

def hundreds_of_megabytes():
    return psutil.Process().memory_info().rss / 1e8

before = hundreds_of_megabytes()
with reusing_a_steps_memory():
    blocks = [b"x" * 10**7 for _ in range(30)]
    del blocks
    print(round(hundreds_of_megabytes() - before))
print(round(hundreds_of_megabytes() - before))
"""


@pytest.mark.parametrize(
    ("setting", "kept"), [({}, ["3", "0"]), ({"MALLOC_TRIM_THRESHOLD_": "100000"}, ["0", "0"])]
)
def test_freed_memory_is_kept_during_training_alone_unless_the_user_has_chosen(setting, kept):
    env = {key: value for key, value in os.environ.items() if key != "GLIBC_TUNABLES"} | setting
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=env, capture_output=True, text=True)
    assert done.stdout.split() == kept, done.stderr
