"""Compilation of the hot loop with Numba, cached on disk."""

import os
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

# One element of a NumPy structured array. Compiled code passes it by reference.
Record = Any
Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_directory() -> str:
    # Numba notices a change only in a function's own file, not in the functions it calls,
    # so each version of the compiled sources gets a directory of its own.
    package = Path(__file__).parent.parent
    paths = sorted([*package.glob("stats/*.py"), *package.glob("engine/*.py")])
    sources = [source for path in paths if b"@compiled" in (source := path.read_bytes())]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(home, "impactwatch", "compiled", sha256(b"".join(sources)).hexdigest()[:16])


_CACHE_DIRECTORY = _cache_directory()


def compiled(function: Function) -> Function:
    """No fast-math, so that replaying the same ticks gives the same bits."""
    config: Any = numba.config
    host_directory, config.CACHE_DIR = config.CACHE_DIR, _CACHE_DIRECTORY
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    finally:
        config.CACHE_DIR = host_directory
