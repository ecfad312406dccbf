"""Interpret the calibration of lengths and values in a TIFF file with ImageJ's description."""

import re
from typing import Any

import numpy as np

from cutdg.shapes.image.units import MICROMETRES, Voxel, unit_named

_RESOLUTION_UNITS = {2: "in", 3: "cm"}
# ImageJ numbers its calibration functions. The first four are polynomials.
_POLYNOMIALS, _UNCALIBRATED = range(4), 20


def imagej_voxel(stated: dict[str, Any], page: Any, remarks: list[str]) -> Voxel | None:
    """Return the voxel that the description and the resolution tags give, if they give one."""
    resolution = np.array(page.resolution, dtype=float)
    units = [stated.get(name, stated.get("unit")) for name in ("unit", "yunit", "zunit")]
    unit, per = unit_named(units[0]), _RESOLUTION_UNITS.get(page.tags.valueof("ResolutionUnit"))
    if not unit and (resolution == 1).all():
        per = None
    elif not unit and per == "in" and (resolution == 72).all():  # the default of many programs
        per, resolution = None, np.ones(2)
    if not (unit or "spacing" in stated or (resolution != 1).any()):
        return None
    across, depth = 1 / resolution, stated.get("spacing")
    if per and units[0] is None:  # as Bio-Formats writes it, from lengths in µm
        factor, unit = (MICROMETRES[per], "µm") if per == "cm" else (1, per)
        return Voxel([*(factor * across).tolist(), depth and factor * abs(depth)], [unit] * 3)
    if per and unit and per != unit:
        across *= MICROMETRES[per] / MICROMETRES[unit]
        if (per, unit) != ("cm", "µm"):  # the only pair that ImageJ converts too
            remarks.append(
                f"its unit is {unit}, but its resolution is per {per}, which makes a pixel "
                f"{across[0]:g} {unit} wide; give 'spacing' if that is wrong"
            )
    if depth is None and stated.get("slices", 1) > 1:
        depth = 1  # ImageJ leaves out a spacing of one
    return Voxel([*across.tolist(), depth and abs(float(depth))], units)


def calibrated(pixels: np.ndarray, description: str, remarks: list[str]) -> np.ndarray:
    """Return c0 + c1·v + … for each stored value v, which is how ImageJ keeps signed values."""
    stated = dict(re.findall(r"(?m)^(\w+)=(\S*)", description))
    function = int(stated.get("cf", _UNCALIBRATED))
    if function == _UNCALIBRATED or pixels.dtype.kind not in "iu" or pixels.itemsize > 2:
        return pixels
    if function not in _POLYNOMIALS:
        remarks.append("its calibration of values is no polynomial, so the stored values count")
        return pixels
    coefficients = [float(stated[f"c{power}"]) for power in range(function + 2)]
    table = np.polynomial.polynomial.polyval(np.arange(256.0**pixels.itemsize), coefficients)
    table = table.clip(min=0) if stated.get("zeroclip") == "true" else table
    if (table == table.round()).all() and np.abs(table).max() < 2**31:
        table = table.astype(np.int32)
    # ImageJ shifts signed integers to start at zero; negative indices count from the table's end.
    return np.roll(table, np.iinfo(pixels.dtype).min)[pixels]
