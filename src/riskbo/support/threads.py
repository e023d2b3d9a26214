"""Running our own work on one thread, which is faster on small matrices and gives repeatable sums."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache

import torch
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the loaded libraries takes milliseconds


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS and this thread's OpenMP, which torch follows, and put them back afterwards. Also a decorator.

    `torch.set_num_threads` would also set the count of any thread whose first torch call comes meanwhile.
    Inference mode is left as well, since our searches need gradients.
    """
    torch.get_num_threads()  # torch sets a thread's count at its first call, which would undo the limit
    with (
        _controller().limit(limits=1),
        torch.inference_mode(False) if torch.is_inference_mode_enabled() else nullcontext(),
    ):
        yield
