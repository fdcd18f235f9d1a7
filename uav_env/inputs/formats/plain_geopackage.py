"""A copy of a GeoPackage that holds only values, for GDAL to read.

A database can hold code: views, generated columns and virtual tables. They can run for ever or open
other files, and GDAL's connection can't be limited from Python. So they are evaluated here, under
SQLite's own limits, and GDAL gets their results as ordinary tables.
"""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

from uav_env.inputs.account import Account
from uav_env.inputs.formats.content import MAX_FILE_MB
from uav_env.inputs.formats.crs import without_links
from uav_env.inputs.formats.unread import BY_GDAL
from uav_env.inputs.words import clean_name

# Copying a table takes fewer steps of SQLite's virtual machine than this for each of its bytes.
_STEPS_PER_BYTE = 4
_SPARE_STEPS = 10_000_000
_STEPS_PER_CHECK = 1000
_MAX_CPU_S = 30.0  # This stops a query whose steps are few but slow.
_MAX_COPY_MB = 2 * MAX_FILE_MB
_LIMITS = {
    sqlite3.SQLITE_AUTH: "it is recursive",
    sqlite3.SQLITE_INTERRUPT: "it runs for too long",
    sqlite3.SQLITE_TOOBIG: "it makes a value larger than the file",
    sqlite3.SQLITE_FULL: f"its result is over {_MAX_COPY_MB} MB, or the temporary folder is full",
}
# Indexes and cached feature counts aren't needed, and a stale count would hide features.
_UNNEEDED = ("sqlite_", "rtree_", "gpkg_ogr_contents")


def write_plain(original: Path, plain: Path, account: Account) -> None:
    """`original` must be a private copy, as SQLite merges its journals into it."""
    with closing(sqlite3.connect(original, isolation_level=None)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("ATTACH ? AS plain", (str(plain),))
        database.execute("PRAGMA plain.journal_mode = MEMORY")
        database.execute("PRAGMA plain.synchronous = OFF")
        for pragma in ("application_id", "user_version"):
            database.execute(f"PRAGMA plain.{pragma} = {_pragma(database, f'main.{pragma}')}")
        _set_limits(database, sum(f.stat().st_size for f in original.parent.iterdir()))
        _copy_tables(database, account)
        _unlink_systems(database)


def _pragma(database: sqlite3.Connection, name: str) -> int:
    return int(database.execute(f"PRAGMA {name}").fetchone()[0])


def _set_limits(database: sqlite3.Connection, file_bytes: int) -> None:
    pages = _MAX_COPY_MB * 2**20 // _pragma(database, "plain.page_size")
    database.execute(f"PRAGMA plain.max_page_count = {pages}")
    database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, file_bytes)
    steps_left = _SPARE_STEPS + _STEPS_PER_BYTE * file_bytes
    deadline = time.thread_time() + _MAX_CPU_S

    def must_stop() -> bool:
        nonlocal steps_left
        steps_left -= _STEPS_PER_CHECK
        return steps_left < 0 or time.thread_time() > deadline

    def authorize(action: int, *_: str | None) -> int:
        return sqlite3.SQLITE_DENY if action == sqlite3.SQLITE_RECURSIVE else sqlite3.SQLITE_OK

    database.set_progress_handler(must_stop, _STEPS_PER_CHECK)
    database.set_authorizer(authorize)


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
                account.stop(f"{fault}: {cause}. {BY_GDAL}")
            # It needs a function or a module that SQLite lacks, but it is not a layer.
            database.execute(f"DROP TABLE IF EXISTS plain.{_quoted(name)}")
        if name.lower() == "gpkg_contents":
            registered = database.execute("SELECT table_name FROM plain.gpkg_contents")
            layers = {str(table).lower() for (table,) in registered}


def _copy_table(database: sqlite3.Connection, name: str) -> None:
    table = _quoted(name)
    described = database.execute(f"PRAGMA main.table_xinfo({table})").fetchall()
    keys = [(column, kind.upper()) for _, column, kind, _, _, is_key, _ in described if is_key]
    columns = {column: kind for _, column, kind, *_ in described}
    # GDAL takes a field's type from its declaration, and an integer key as the feature's number.
    declared = ", ".join(
        f"{_quoted(column)} {kind and _quoted(kind)}"
        + (" PRIMARY KEY" if keys == [(column, "INTEGER")] else "")
        for column, kind in columns.items()
    )
    database.execute(f"CREATE TABLE plain.{table} ({declared})")
    selected = ", ".join(map(_quoted, columns))
    database.execute(f"INSERT INTO plain.{table} SELECT {selected} FROM main.{table} NOT INDEXED")


def _unlink_systems(database: sqlite3.Connection) -> None:
    """GDAL would open a grid file that the definition of a coordinate system names."""
    described = database.execute("PRAGMA plain.table_info(gpkg_spatial_ref_sys)").fetchall()
    columns = [row[1] for row in described if row[1].lower().startswith("definition")]
    for column in map(_quoted, columns):
        stated = database.execute(f"SELECT DISTINCT {column} FROM plain.gpkg_spatial_ref_sys")
        for (wkt,) in stated.fetchall():
            database.execute(
                f"UPDATE plain.gpkg_spatial_ref_sys SET {column} = ? WHERE {column} = ?",
                (without_links(str(wkt)) or "undefined", wkt),
            )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
