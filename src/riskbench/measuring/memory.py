"""Measuring in a process of its own, so that the peak of its memory is true."""

import resource
import sys
from collections.abc import Callable
from typing import Any

from loky import ProcessPoolExecutor


def in_own_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1) as process:
        return process.submit(function, *arguments).result()


def peak_bytes() -> int:
    if sys.platform == "linux":  # there ru_maxrss may be inherited from the parent
        with open("/proc/self/status") as status:
            return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
