"""The limit on BLAS is left as it was."""

import subprocess
import sys

# The test process holds a limit of its own, so this runs in another.
OVERLAPPING_USES = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from mne_mip._utils.threads import one_thread

def limits():
    return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

def limited():
    with threadpool_limits(1, "blas"):
        return limits()

def call(thread, function, *arguments):
    return thread.submit(function, *arguments).result()

with ThreadPoolExecutor(1) as passing:
    call(passing, threadpool_limits, 2, "blas")
with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
    before = [call(thread, limits) for thread in (first, second)]
    early = one_thread()
    late = one_thread()
    call(first, early.__enter__)
    call(second, late.__enter__)
    call(first, early.__exit__, None, None, None)
    assert call(second, limits) <= {1}
    call(second, late.__exit__, None, None, None)
    assert [call(thread, limits) for thread in (first, second)] == before
    with one_thread():
        pass
    assert call(first, limited) <= {1}
"""


def test_the_limit_is_lifted_by_whichever_thread_leaves_last():
    subprocess.run([sys.executable, "-c", OVERLAPPING_USES], check=True)
