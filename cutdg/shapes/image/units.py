"""The units of length that images state."""

import re
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.messages import quoted
from cutdg.exceptions import InputError

MICROMETRES = {
    **{"pm": 1e-6, "Å": 1e-4, "nm": 1e-3, "µm": 1.0, "mm": 1e3},
    **{"cm": 1e4, "dm": 1e5, "m": 1e6, "km": 1e9, "in": 25_400.0},
}
_SPELLINGS = {
    **dict.fromkeys(["um", "μm", "micron", "microns", "micrometer", "micrometre"], "µm"),
    **dict.fromkeys(["a", "å", "angstrom"], "Å"),
    **dict.fromkeys(["meter", "metre"], "m"),
    **{"nanometer": "nm", "millimeter": "mm", "inch": "in"},
}


@dataclass(frozen=True)
class Voxel:
    """The sides along x, y and z that a file states, with their units, or else ``None``."""

    sides: list[float | None]
    units: list[str | None]


def unit_named(name: object) -> str | None:
    """Return a unit's usual symbol, or ``None`` if it is not a length, such as "pixel"."""
    # ImageJ escapes all that is not ASCII.
    text = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda code: chr(int(code[1], 16)), str(name)).strip()
    symbol = _SPELLINGS.get(text.lower(), text)
    return symbol if symbol in MICROMETRES else None


def in_one_unit(
    lengths: list[float], names: list[str | None], remarks: list[str]
) -> tuple[Floats, str | None]:
    """Return lengths in their common unit, or in µm if their units differ, and that unit."""
    units = [unit_named(name) for name in names]
    if len({unit or name for unit, name in zip(units, names, strict=True)}) == 1:
        return np.array(lengths, dtype=float), units[0]
    if None in units:
        raise InputError(f"its axes have different units, {quoted(names)}, not all of them known")
    remarks.append(f"its axes are in {', '.join(map(str, units))}; all lengths are now in µm")
    return np.array(lengths) * [MICROMETRES[str(unit)] for unit in units], "µm"
