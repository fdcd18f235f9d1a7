"""The sheets of a workbook: openpyxl reads .xlsx a row at a time, and GDAL reads .ods.

Both take a merged cell, or a formula with no stored result, for a blank one.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from uav_env.basics.errors import require_extra
from uav_env.basics.files import parsing
from uav_env.inputs.account import Account, note
from uav_env.inputs.formats import gdal
from uav_env.inputs.formats.content import MAX_ROWS, TITLE_LINES, TOO_MANY, Content, Grid
from uav_env.inputs.words import clean_name

_ENTITY = [b"<!ENTITY", "<!ENTITY".encode("utf-16-le")[:-1]]  # The second fits either byte order.
# A formula whose result is empty text has the type "str".
_FORMULA = rb'<c( r="\w+")(?![^>]*t="str")[^>]*><f\b[^>]*(/>|>[^<]*</f>)(<v ?/>|<v></v>)?</c>'
_AS_TEXT = rb'<c\1 t="inlineStr"><is><t>#formula with no stored result</t></is></c>'


def workbook(members: Mapping[str, bytes], account: Account) -> list[Content]:
    """`members` are packed again, so that the sizes which the archive states are the true ones."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in members.items():
            if any(mark in data for mark in _ENTITY):
                account.stop("it declares XML entities, which are never read.")
            if data.count(b"</v></c></row>") > MAX_ROWS + TITLE_LINES:
                account.stop(TOO_MANY)
            archive.writestr(name, re.sub(_FORMULA, _AS_TEXT, data) if b"><f" in data else data)
    suffix = "ods" if "content.xml" in members else "xlsx"
    if suffix == "xlsx":
        require_extra("geo", f"{account.path}: a workbook", "openpyxl", "defusedxml")
        import openpyxl

        # openpyxl refuses the bent styles that some programs write, and GDAL doesn't look at them.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(packed, read_only=True, data_only=True).worksheets
            note("format", "a workbook")
            account.layer_names.update(sheet.title for sheet in sheets)
            names = [clean_name(sheet.title) if len(sheets) > 1 else "" for sheet in sheets]
            rows = (_rows(sheet, members[sheet._worksheet_path], account) for sheet in sheets)
            return list(map(Grid, rows, names))
    if any(re.search(rb'rows-spanned="(?!1")|mergeCell ', data) for data in members.values()):
        account.doubt("merged_cells", "its merged cells would be blank. Unmerge and fill them.")
    with gdal.copied({f".{suffix}": packed.getvalue()}, "a workbook", account) as stem:
        return gdal.contents(f"{stem}.{suffix}", suffix.upper(), account, HEADERS="DISABLE")


def _rows(sheet: Any, xml: bytes, account: Account) -> Iterator[list[Any]]:
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()  # The stated size may be wrong, or vast because of one stray cell.
    ranges = re.findall(rb'mergeCell ref="([A-Z]{1,3}\d+:[A-Z]{1,3}\d+)"', xml)
    waiting: list[Any] = [range_boundaries(each.decode()) for each in ranges]
    waiting.sort(key=lambda bounds: -bounds[1])
    filling: dict[int, tuple[int, Any]] = {}  # For a column, its range's last row and its value.
    with parsing(account.path, "it is damaged", Exception):  # openpyxl raises many kinds.
        for number, cells in enumerate(sheet.values, 1):
            if number > 2**20:
                raise ValueError("a row lies past the end of the sheet")
            row = dict(enumerate(map(_plain, cells), 1))
            while waiting and waiting[-1][1] <= number:
                left, _, right, bottom = waiting.pop()
                # Text across several columns is a heading, which would name them all alike.
                last = left if isinstance(row.get(left), str) else right
                filling |= dict.fromkeys(range(left, last + 1), (bottom, row.get(left)))
            row |= {at: value for at, (bottom, value) in filling.items() if number <= bottom}
            yield [row.get(at) for at in range(1, max(row, default=0) + 1)]


def _plain(value: object) -> object:
    """A clock that runs past midnight reads as a day in 1900, and a duration in days and hours."""
    if isinstance(value, datetime) and value.year <= 1900:
        return value.time()
    return f"{value.total_seconds()} s" if isinstance(value, timedelta) else value
