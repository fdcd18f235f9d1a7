"""Machine code on disk: one file for each kernel and set of argument types.

A file's name holds a hash of all that went into it, so a file is never out of date. It is written
atomically and under a lock, so that processes neither corrupt it nor repeat its compilation.
"""

import hashlib
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from uav_env.basics.errors import InputError, log_once
from uav_env.basics.files import atomic_path, check_writable
from uav_env.basics.jit import compiler

_CHECKSUM_BYTES = 32
_KEPT_S = 30 * 86_400  # A kernel's other files are removed once they have been unused this long.


@cache
def _folders() -> list[Path]:
    """Where to look, in order. A read-only installation may still hold compiled kernels."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "uav-ofdma")]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(__file__).parent / "__pycache__", Path(user, "uav-ofdma")]


@cache
def writable_folder() -> Path | None:
    """Where new machine code is kept, or None if every process must compile for itself."""
    for folder in _folders():
        with suppress(InputError, OSError):
            check_writable(folder / "probe")
            return folder
    log_once(
        "No folder is writable, so compiled kernels can't be kept. Set NUMBA_CACHE_DIR to one."
    )
    return None


@cache
def _platform() -> str:
    return f"{sys.implementation.cache_tag} {compiler.toolchain()}"


class CacheFile:
    """The machine code of the kernel `name`. `key` must change with all that is compiled in."""

    def __init__(self, name: str, key: str) -> None:
        digest = hashlib.sha256(f"{_platform()} {key}".encode()).hexdigest()
        self._kernel = name
        self._name = f"{name}-{digest[:24]}.kernel"

    def read(self) -> bytes | None:
        """None if the file is missing or damaged."""
        for folder in _folders():
            with suppress(OSError):
                data = (folder / self._name).read_bytes()
                if hashlib.sha256(data[_CHECKSUM_BYTES:]).digest() == data[:_CHECKSUM_BYTES]:
                    with suppress(OSError):
                        os.utime(folder / self._name)
                    return data[_CHECKSUM_BYTES:]
        return None

    def write(self, code: bytes) -> None:
        """A full disk only means that the next process compiles again."""
        if folder := writable_folder():
            with suppress(OSError), atomic_path(folder / self._name) as temporary:
                temporary.write_bytes(hashlib.sha256(code).digest() + code)
                for other in folder.glob(f"{self._kernel}-*"):
                    if other.stat().st_mtime < time.time() - _KEPT_S:
                        other.unlink(missing_ok=True)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for any process that is compiling the same. A process that dies loses its lock."""
        from filelock import FileLock  # It loads slowly, and a warm start doesn't need it.

        with ExitStack() as held:
            if folder := writable_folder():
                with suppress(OSError, NotImplementedError):  # Some network drives have no locks.
                    held.enter_context(FileLock(folder / f"{self._name}.lock"))
            yield
