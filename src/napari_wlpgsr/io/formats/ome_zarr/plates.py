"""OME-Zarr's description of a plate, to our metadata and back."""

from collections.abc import Sequence
from typing import Any

from napari_wlpgsr.io.scene import Plate, Well


def read_plate(given: dict[str, Any]) -> Plate:
    """Early versions list no rows or columns, so those that the wells name are added."""
    places = [str(well["path"]).strip("/").split("/") for well in given["wells"]]
    rows, columns = (
        [str(line["name"]) for line in given.get(key) or ()]
        + [place[which] for place in places if len(place) == 2]
        for which, key in enumerate(("rows", "columns"))
    )
    return Plate(
        str(given.get("name") or ""),
        tuple(dict.fromkeys(rows)),
        tuple(dict.fromkeys(columns)),
        tuple(given.get("acquisitions") or ()),
    )


def plate_groups(wells: Sequence[Well], version: str) -> dict[str, dict[str, Any]]:
    """By its path, the OME attributes of each group above the fields of one plate."""
    plate, fields = wells[0].plate, dict[tuple[str, str], list[dict[str, Any]]]()
    for well in wells:
        acquired = {} if well.acquisition is None else {"acquisition": well.acquisition}
        fields.setdefault((well.row, well.column), []).append({"path": well.field, **acquired})
    described = {
        "version": version,
        **({"name": plate.name} if plate.name else {}),
        "rows": [{"name": name} for name in plate.rows],
        "columns": [{"name": name} for name in plate.columns],
        "wells": [
            {
                "path": f"{row}/{column}",
                "rowIndex": plate.rows.index(row),
                "columnIndex": plate.columns.index(column),
            }
            for row, column in fields
        ],
        "field_count": max(map(len, fields.values())),
        **({"acquisitions": list(plate.acquisitions)} if plate.acquisitions else {}),
    }
    groups: dict[str, dict[str, Any]] = {"": {"plate": described}}
    for (row, column), images in fields.items():
        groups[row] = {}
        groups[f"{row}/{column}"] = {"well": {"version": version, "images": images}}
    return groups
