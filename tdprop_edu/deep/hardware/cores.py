"""How many cores there are to use. In a container, torch and the emulator count the host's."""

import os

import loky
import torch

_THREADS_AT_IMPORT = torch.get_num_threads()


def usable_cores() -> int:
    """The cores within this process's affinity and its container's quota."""
    return loky.cpu_count()


def default_threads() -> int:
    """torch's number of threads, cut down to the usable cores unless the user has chosen it."""
    threads = torch.get_num_threads()
    return threads if _is_the_users(threads) else min(threads, usable_cores())


def _is_the_users(threads: int) -> bool:
    if os.environ.get("OMP_NUM_THREADS") or os.environ.get("MKL_NUM_THREADS"):
        return True
    # torch does not say whether set_num_threads was called. But a call since our import changed
    # the number, and torch itself takes a thread for each core, which is one or two processors.
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return threads != _THREADS_AT_IMPORT or 2 * threads < (seen or 1)
