"""The sheets of a workbook: openpyxl reads .xlsx a row at a time, and GDAL reads .ods."""

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from uav_env.basics.errors import InputError, require_extra
from uav_env.inputs.file_report import note
from uav_env.inputs.formats import gdal
from uav_env.inputs.formats.content import Content, Grid, check_row_count
from uav_env.inputs.formats.query import Query
from uav_env.inputs.words import clean_name

_ENTITY = [b"<!ENTITY", "<!ENTITY".encode("utf-16-le")[:-1]]  # The second fits either byte order.


def workbook(members: Mapping[str, bytes], source: str) -> list[Content]:
    """`members` are packed again, so that the sizes which the archive states are the true ones."""
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            if any(mark in data for mark in _ENTITY):
                raise InputError(f"{source}: it declares XML entities, which are never read.")
            check_row_count(data.count(b"</v></c></row>"), source)
            archive.writestr(name, data)
    driver = "ODS" if "content.xml" in members else "XLSX"
    if driver == "XLSX":
        require_extra("geo", f"{source}: a workbook", "openpyxl", "defusedxml")
        # openpyxl refuses the bent styles that some programs write, and GDAL doesn't look at them.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            return _sheets(packed, source)
    with gdal.copied({f".{driver.lower()}": packed.getvalue()}, source, "a workbook") as stem:
        return gdal.contents(f"{stem}.{driver.lower()}", driver, source, Query(), HEADERS="DISABLE")


def _sheets(file: io.BytesIO, source: str) -> list[Content]:
    import openpyxl

    sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
    note("format", "a workbook")
    names = [clean_name(sheet.title) if len(sheets) > 1 else "" for sheet in sheets]
    return [
        Grid(f"{source} ({name})" if name else source, _rows(sheet, source), name=name)
        for sheet, name in zip(sheets, names, strict=True)
    ]


def _rows(sheet: Any, source: str) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # The stated size may be wrong, or vast because of one stray cell.
    try:
        for number, row in enumerate(sheet.values):
            if number > 2**20:
                raise ValueError("a row lies past the end of the sheet")
            yield row
    except Exception as error:  # openpyxl raises many kinds for a damaged file.
        raise InputError(f"{source}: it is damaged: {clean_name(error)}.") from None
