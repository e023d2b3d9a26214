"""Whether compiled kernels can be kept on disk. Numba refuses to define one that has nowhere to go."""

from numba import njit


def _can_cache() -> bool:
    try:
        njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


CACHE = _can_cache()
