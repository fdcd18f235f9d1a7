"""A GeoPackage as its last saved edit left it, in a copy that holds only values, for GDAL to read.

Saved edits may lie in a write-ahead log (-wal), and a rollback journal (-journal) undoes a
half-written one. SQLite applies both to a copy, as it would change the user's files.

A database can hold code: views, generated columns and virtual tables. They can run for ever or open
other files, and GDAL's connection can't be limited from Python. So they are evaluated here.
"""

import sqlite3
import struct
import time
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path

from uav_env.basics.errors import InputError
from uav_env.basics.files import read_bytes
from uav_env.inputs.account import Account
from uav_env.inputs.formats import gdal
from uav_env.inputs.formats.content import MAX_FILE_MB, Content
from uav_env.inputs.formats.crs import without_links
from uav_env.inputs.words import clean_name

MAGIC = b"SQLite format 3\0"
JOURNALS = ("-wal", "-journal")
_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
_SPARE_CPU_S = 2.0
_BYTES_PER_CPU_S = 4e6  # Copying plain tables is many times faster than this.
_MAX_COPY_MB = 2 * MAX_FILE_MB
_LIMITS = {
    sqlite3.SQLITE_AUTH: "it is recursive",
    sqlite3.SQLITE_INTERRUPT: "it runs for too long",
    sqlite3.SQLITE_TOOBIG: "it makes a value larger than the file",
    sqlite3.SQLITE_FULL: f"its result is over {_MAX_COPY_MB} MB, or the temporary folder is full",
}
# Indexes and cached feature counts aren't needed, and a stale count would hide features.
_UNNEEDED = ("sqlite_", "rtree_", "gpkg_ogr_contents")


def snapshot(path: Path, data: bytes) -> dict[str, bytes]:
    """The database at `path`, which began as `data`, and its journals, by their names' endings."""
    if not path.is_file():  # A pipe can be read only once.
        return {"": data}
    files = {"": data} | _journals(path)
    # The files belong to one moment only if no program wrote while they were being read.
    if files != {"": read_bytes(path, MAX_FILE_MB)} | _journals(path):
        raise InputError(f"{path}: another program keeps writing to it. Try again, or close that.")
    return files


def _journals(path: Path) -> dict[str, bytes]:
    """SQLite keeps them beside the target of a symbolic link."""
    paths = {ending: Path(f"{path.resolve()}{ending}") for ending in JOURNALS}
    return {end: read_bytes(each, MAX_FILE_MB) for end, each in paths.items() if each.exists()}


def _check_journals(files: Mapping[str, bytes], account: Account) -> None:
    """Refuse a journal that SQLite must not be given, and a database whose log may be lost."""
    journal = files.get("-journal", b"")
    if journal[:1].strip(b"\0"):  # SQLite ignores a journal that starts with a zero.
        pages, _, page_bytes = struct.unpack_from(">III", journal.ljust(28, b"\0"), 16)
        # The magic number at the end follows the path of a super-journal, which SQLite would open
        # and then delete.
        if journal.endswith(_JOURNAL_MAGIC) or pages * page_bytes > MAX_FILE_MB * 2**20:
            fault = f"its -journal file names another file, or restores over {MAX_FILE_MB} MB"
            account.stop(f"{fault}. Export the layer again from the program that made it.")
    if files[""][18:20] == b"\2\2" and "-wal" not in files:  # It is in write-ahead mode.
        account.incomplete("it has no -wal file beside it, which may hold its latest edits")


def geopackage(files: Mapping[str, bytes], account: Account) -> list[Content]:
    """`files` are the database, under "", and its journals, under their names' endings."""
    _check_journals(files, account)
    with gdal.copied({f".db{end}": files[end] for end in files}, "GeoPackage", account) as stem:
        with closing(sqlite3.connect(f"{stem}.db", isolation_level=None)) as database:
            database.text_factory = lambda text: text.decode(errors="replace")
            database.execute("ATTACH ? AS plain", (f"{stem}.gpkg",))
            database.execute("PRAGMA plain.journal_mode = MEMORY")
            database.execute("PRAGMA plain.synchronous = OFF")
            for pragma in ("application_id", "user_version"):
                database.execute(f"PRAGMA plain.{pragma} = {_pragma(database, f'main.{pragma}')}")
            _set_limits(database, sum(map(len, files.values())))
            _copy_tables(database, account)
            _unlink_systems(database)
        has_arcs = any(b"gpkg_geom_" in data for data in files.values())
        return gdal.contents(f"{stem}.gpkg", "GPKG", account, 0.0 if has_arcs else None)


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


def _set_limits(database: sqlite3.Connection, file_bytes: int) -> None:
    pages = _MAX_COPY_MB * 2**20 // _pragma(database, "plain.page_size")
    database.execute(f"PRAGMA plain.max_page_count = {pages}")
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, file_bytes)
    deadline = time.thread_time() + _SPARE_CPU_S + file_bytes / _BYTES_PER_CPU_S
    database.set_progress_handler(lambda: time.thread_time() > deadline, 1000)
    denied = {sqlite3.SQLITE_RECURSIVE: sqlite3.SQLITE_DENY}
    database.set_authorizer(lambda action, *_: denied.get(action, sqlite3.SQLITE_OK))


def _copy_tables(database: sqlite3.Connection, account: Account) -> None:
    listing = "SELECT name FROM main.sqlite_master WHERE type IN ('table', 'view')"
    names = [str(name) for (name,) in database.execute(listing)]
    # The register of layers comes first, as it says which of the others may be left out.
    names.sort(key=lambda name: name.lower() != "gpkg_contents")
    layers: set[str] = set()
    for name in names:
        is_needed = name.lower() in layers
        if name.lower().startswith(_UNNEEDED) and not is_needed:
            continue
        try:
            _copy_table(database, name)
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", None)
            if code != sqlite3.SQLITE_ERROR and code not in _LIMITS:
                raise
            if code in _LIMITS or is_needed:
                cause = _LIMITS.get(code or 0) or clean_name(error)
                fault = f"{clean_name(name)!r} is a query in place of a table, and can't be read"
                account.stop(f"{fault}: {cause}. {gdal.BY_GDAL}")
            # It needs a function or a module that SQLite lacks, but it is not a layer.
            database.execute(f"DROP TABLE IF EXISTS plain.{_quoted(name)}")
        if name.lower() == "gpkg_contents":
            registered = database.execute("SELECT table_name FROM plain.gpkg_contents")
            layers = {str(table).lower() for (table,) in registered}


def _copy_table(database: sqlite3.Connection, name: str) -> None:
    table = _quoted(name)
    described = database.execute(f"PRAGMA main.table_xinfo({table})").fetchall()
    keys = [_quoted(column) for _, column, _, _, _, is_key, _ in described if is_key]
    # GDAL takes a field's type from its declaration, and an integer key as the feature's number.
    types = {_quoted(column): kind and _quoted(kind) for _, column, kind, *_ in described}
    if len(keys) == 1 and types[keys[0]].upper() == _quoted("INTEGER"):
        types[keys[0]] += " PRIMARY KEY"
    declared = ", ".join(f"{column} {kind}" for column, kind in types.items())
    database.execute(f"CREATE TABLE plain.{table} ({declared})")
    selected = ", ".join(types)
    database.execute(f"INSERT INTO plain.{table} SELECT {selected} FROM main.{table} NOT INDEXED")


def _unlink_systems(database: sqlite3.Connection) -> None:
    """GDAL would open a grid file that the definition of a coordinate system names."""
    described = database.execute("PRAGMA plain.table_info(gpkg_spatial_ref_sys)").fetchall()
    database.create_function("unlinked", 1, lambda wkt: without_links(str(wkt)) or "undefined")
    columns = [_quoted(name) for _, name, *_ in described if name.lower().startswith("definition")]
    for column in columns:
        database.execute(f"UPDATE plain.gpkg_spatial_ref_sys SET {column} = unlinked({column})")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
