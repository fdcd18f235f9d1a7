"""The files beside an SQLite database, such as a GeoPackage, that hold a part of its content.

While a program has the database open, its saved edits may lie in a write-ahead log (-wal). After a
crash, a hot rollback journal (-journal) undoes a half-written edit. SQLite applies both to a copy,
because it would change the user's files if it opened them.
"""

import struct
from collections.abc import Mapping
from pathlib import Path

from uav_env.basics.errors import InputError, log
from uav_env.basics.files import read_bytes
from uav_env.inputs.formats.content import MAX_FILE_MB

JOURNALS = ("-wal", "-journal")
_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
_ATTEMPTS = 3


def snapshot(path: Path, data: bytes) -> dict[str, bytes]:
    """The database at `path`, which began as `data`, and its journals, by their names' endings."""
    if not path.is_file():  # A pipe can be read only once.
        return {"": data}
    target = path.resolve()  # SQLite keeps the journals beside the target of a symbolic link.
    files = {"": data} | _journals(target)
    for _ in range(_ATTEMPTS):
        # The files belong to one moment only if no program wrote while they were being read.
        earlier, files = files, {"": read_bytes(path, MAX_FILE_MB)} | _journals(target)
        if files == earlier:
            return files
    raise InputError(f"{path}: another program keeps writing to it. Let that finish, or close it.")


def _journals(path: Path) -> dict[str, bytes]:
    found = {}
    for ending in JOURNALS:
        journal = path.with_name(path.name + ending)
        try:
            found[ending] = read_bytes(journal, MAX_FILE_MB)
        except InputError as error:
            if journal.exists():
                raise InputError(
                    f"{error} It holds edits to {path.name}. Open and close that in QGIS or "
                    "sqlite3, which merges them."
                ) from None
    return found


def check_journals(files: Mapping[str, bytes], source: str) -> None:
    """Refuse a journal that SQLite must not be given, and warn of a log that may be lost."""
    journal = files.get("-journal", b"")
    if journal[:1].strip(b"\0"):  # SQLite ignores a journal that starts with a zero.
        pages, _, page_bytes = struct.unpack_from(">III", journal.ljust(28, b"\0"), 16)
        # The magic number at the end follows the path of a super-journal, which SQLite would open
        # and then delete.
        names_a_file = journal.endswith(_JOURNAL_MAGIC)
        if names_a_file or pages * page_bytes > MAX_FILE_MB * 2**20:
            cause = "names another file" if names_a_file else f"restores over {MAX_FILE_MB} MB"
            raise InputError(
                f"{source}: an edit to it is unfinished, and its -journal file {cause}, so it "
                "isn't applied. Export the layer again from the program that made it."
            )
    is_in_wal_mode = files[""][18:20] == b"\2\2"
    if is_in_wal_mode and "-wal" not in files:
        log.warning(
            "warning: %s is in write-ahead mode and has no -wal file beside it. If it was copied "
            "while it was open, its latest edits are missing. Copy its -wal file too, or export "
            "the layer again.",
            source,
        )
