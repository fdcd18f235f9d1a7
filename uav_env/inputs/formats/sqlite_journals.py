"""The files beside an SQLite database, such as a GeoPackage, that hold a part of its content.

While a program has the database open, its saved edits may lie in a write-ahead log (-wal). After a
crash, a hot rollback journal (-journal) undoes a half-written edit. SQLite applies both to a copy,
because it would change the user's files if it opened them.
"""

import struct
from collections.abc import Mapping
from pathlib import Path

from uav_env.basics.errors import InputError
from uav_env.basics.files import read_bytes
from uav_env.inputs.account import Account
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
    paths = {ending: path.with_name(path.name + ending) for ending in JOURNALS}
    return {end: read_bytes(each, MAX_FILE_MB) for end, each in paths.items() if each.exists()}


def check_journals(files: Mapping[str, bytes], account: Account) -> None:
    """Refuse a journal that SQLite must not be given, and a database whose log may be lost."""
    journal = files.get("-journal", b"")
    if journal[:1].strip(b"\0"):  # SQLite ignores a journal that starts with a zero.
        pages, _, page_bytes = struct.unpack_from(">III", journal.ljust(28, b"\0"), 16)
        # The magic number at the end follows the path of a super-journal, which SQLite would open
        # and then delete.
        names_a_file = journal.endswith(_JOURNAL_MAGIC)
        if names_a_file or pages * page_bytes > MAX_FILE_MB * 2**20:
            cause = "names another file" if names_a_file else f"restores over {MAX_FILE_MB} MB"
            fault = f"an edit to it is unfinished, and its -journal file {cause}"
            account.stop(f"{fault}. Export the layer again from the program that made it.")
    if files[""][18:20] == b"\2\2" and "-wal" not in files:  # It is in write-ahead mode.
        account.incomplete("it has no -wal file beside it, which may hold its latest edits")
