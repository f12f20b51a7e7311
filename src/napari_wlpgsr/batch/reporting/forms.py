"""A report as CSV, as JSON and as a web page."""

import base64
import collections
import csv
import dataclasses
import json
import re
from collections.abc import Callable
from typing import NamedTuple, TextIO

import jinja2

from napari_wlpgsr.noise.wording import rounded
from napari_wlpgsr.version import __version__

from .crops import Crop
from .rows import FAILED, INTERRUPTED, Row

REPORT_FORMAT = "napari-wlpgsr report"
REPORT_VERSION = 1

_COLUMNS = [*(field.name for field in dataclasses.fields(Row)), "wlpgsr_report_version"]
# Control characters, those that reorder text, and the bytes of a name that could not be decoded.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# Spreadsheets also take the full-width forms of these signs.
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


class Contents(NamedTuple):
    """What a report holds. Only the page has a use for more than the rows."""

    rows: list[Row]
    crops: dict[tuple[str, int | None, int | None], Crop]
    """By input, scene and channel."""
    methods: Callable[[], str]


class Form(NamedTuple):
    """One kind of report file."""

    write: Callable[[TextIO, Contents], None]
    start: str
    """How every such file starts, but for carriage returns. An earlier one is known by it."""
    has_pictures: bool = False


def _write_csv(file: TextIO, contents: Contents) -> None:
    file.write("\ufeff")  # Without it, Excel does not read UTF-8.
    writer = csv.writer(file)
    writer.writerow(_COLUMNS)
    writer.writerows([*map(_cell, vars(row).values()), REPORT_VERSION] for row in contents.rows)


def _cell(value: object) -> object:
    text = _printable(" | ".join(value) if isinstance(value, tuple) else value)
    return f"'{text}" if isinstance(text, str) and _FORMULA.match(text) else text


def _printable(value: object) -> object:
    if not isinstance(value, str):
        return value
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), value)


def _write_json(file: TextIO, contents: Contents) -> None:
    head = {"format": REPORT_FORMAT, "version": REPORT_VERSION, "software": __version__}
    json.dump(head | {"rows": list(map(vars, contents.rows))}, file, indent=1, allow_nan=False)
    file.write("\n")


def _write_page(file: TextIO, contents: Contents) -> None:
    files = collections.defaultdict(list)
    for row in contents.rows:
        files[row.input].append(row)
    ordered = sorted(files.values(), key=lambda rows: min(map(_urgency, rows)))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        # Macros give markup, whose parts have been through here.
        finalize=lambda value: value if hasattr(value, "__html__") else _printable(value),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["rounded"] = lambda value: "" if value is None else rounded(value)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    page = environment.get_template("page.html").generate(
        format=REPORT_FORMAT,
        version=REPORT_VERSION,
        software=__version__,
        files=ordered,
        counts=collections.Counter(_verdict(*rows) for rows in ordered),
        verdict=_verdict,
        crops=contents.crops,
        methods=contents.methods(),
    )
    file.writelines(page)


def _verdict(*rows: Row) -> str:
    row = min(rows, key=_urgency)
    return "doubtful" if row.doubtful else row.status


def _urgency(row: Row) -> int:
    """What needs a look comes first."""
    needs = [row.status == FAILED, row.doubtful, row.status == INTERRUPTED, bool(row.warnings)]
    return [*needs, True].index(True)


FORMS = {
    ".html": Form(_write_page, f'<!DOCTYPE html>\n<html data-format="{REPORT_FORMAT}"', True),
    ".csv": Form(_write_csv, f"\ufeff{','.join(_COLUMNS)}\n"),
    ".json": Form(_write_json, f'{{\n "format": "{REPORT_FORMAT}"'),
}
"""By suffix."""
