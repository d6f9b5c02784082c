"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """`numba.njit`, cached on disk and free of the GIL: `@kernel` or `@kernel(fastmath=True)`.

    Threads come from `thread_map` or `Run.map`. Numba's own pool is process-wide state that
    neither survives a fork nor allows two callers at once.
    """
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy"} | options

    def compile_lazily(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **settings)(function)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written
            return numba.njit(**settings)(function)

    return compile_lazily if function is None else compile_lazily(function)
