"""Reading text as people save it, and writing files so that a crash loses nothing."""

import hashlib
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from uav_env.basics.errors import InputError, log
from uav_env.basics.outputs import check_owners


@contextmanager
def reading(path: Path, max_mb: int) -> Iterator[os.stat_result]:
    """The status of a file of up to `max_mb`. Within this, a failure to read it names the cause."""
    try:
        status = path.stat()
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, and a file is needed.")
        _check_size(path, status.st_size, max_mb)
        yield status
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}.") from None


def read_bytes(path: Path, max_mb: int) -> bytes:
    """The file's content, refused without reading it all if it is over `max_mb`."""
    with reading(path, max_mb), path.open("rb") as file:
        data = file.read(max_mb * 2**20 + 1)
    _check_size(path, len(data), max_mb)  # A pipe has no size until it is read.
    return data


def _check_size(path: Path, size: int, max_mb: int) -> None:
    if size > max_mb * 2**20:
        raise InputError(f"{path}: larger than the limit of {max_mb} MB.")


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(path: Path | str) -> str | None:
    """The same, or None if there is no such file to read."""
    with suppress(OSError, ValueError):
        return sha256_of(Path(path)) if os.path.isfile(path) else None
    return None


def decode(data: bytes, source: object, guess: bool = False) -> str:
    """UTF-8, UTF-16 or UTF-32 bytes as text with plain newlines.

    With `guess`, for files whose text is only labels, a code page is read as Windows-1252.
    """
    encoding = json.detect_encoding(data).removesuffix("-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        fault = f"{source}: line {line} is not {encoding.upper()} text, and names no code page."
        if not guess or encoding != "utf-8":
            raise InputError(f"{fault} Save the file as UTF-8.") from None
        log.warning("warning: %s It was read as Windows-1252, so names may be garbled.", fault)
        text = data.removeprefix("\ufeff".encode()).decode("cp1252", "replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, max_mb: int) -> str:
    return decode(read_bytes(path, max_mb), path)


def check_writable(path: Path) -> None:
    """Refuse an output file now, rather than after the long work."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Give a file name.")
    probe = _sibling(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: can't be written: {error.strerror}.") from None


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` on success."""
    temporary = _sibling(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except InputError:
        raise
    except Exception as error:
        # After a failed write, Matplotlib's PDF writer raises another error as it tidies up.
        cause = error if isinstance(error, OSError) else error.__context__
        if isinstance(cause, OSError):
            raise not_written(path, cause.strerror or cause) from error
        raise
    finally:
        temporary.unlink(missing_ok=True)


def not_written(path: object, cause: object) -> OSError:
    return OSError(f"{path}: can't be written: {cause}.")


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def _sibling(path: Path) -> Path:
    return path.with_name(f".partial-{secrets.token_hex(4)}{path.suffix}")


@contextmanager
def parsing(source: object, fault: str, *kinds: type[Exception], fix: str = "") -> Iterator[None]:
    """Within this, a parser's errors of these `kinds` are bad input, and follow the `fault`."""
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{source}: its brackets are nested too deeply.") from None
    except kinds as error:
        cause = "".join(c if c.isprintable() else " " for c in str(error)[:200])
        raise InputError(f"{source}: {fault}: {cause}. {fix}".rstrip()) from None


def read_versioned(path: Path, what: str, newest: int, max_mb: int) -> dict[str, Any]:
    """One of this package's JSON files, whose `format` is at most `newest`."""
    with parsing(path, "not valid JSON", ValueError):
        data = json.loads(read_text(path, max_mb))
    version = data.get("format") if isinstance(data, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: this is not {what}: it has no format number.")
    if version > newest:
        raise InputError(f"{path}: its format {version} is newer than {newest}. Upgrade uav-ofdma.")
    return dict(data)


def write_json(path: Path, data: object, indent: int | None = 2) -> None:
    write_text(path, json.dumps(data, indent=indent, allow_nan=False) + "\n")


def make_new_folder(path: Path, instead: str) -> None:
    """Claim a folder for a run. One that holds anything is never taken."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path}: already exists, and is never overwritten. {instead}")
    check_owners(path)
    check_writable(path / "probe")
