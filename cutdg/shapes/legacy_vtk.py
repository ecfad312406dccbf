"""Check that a legacy VTK file holds all the numbers that its headers announce.

VTK's reader allocates each array before reading it. If the file ends early, it often returns the
array with arbitrary values and reports no error.
"""

import mmap
import re
import struct

from cutdg.shapes.limits import incomplete

_BITS = {
    **{"bit": 1, "char": 8, "short": 16, "int": 32, "long": 8 * struct.calcsize("l")},
    **{"float": 32, "double": 64, "vtkidtype": 32},
    **{f"vtktype{sign}int{bits}": bits for sign in ("", "u") for bits in (8, 16, 32, 64)},
}
_BITS |= {f"{sign}_{name}": bits for sign in ("signed", "unsigned") for name, bits in _BITS.items()}
_COMPONENTS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1}
_CELLS = ("cells", "vertices", "lines", "polygons", "triangle_strips")


def require_arrays(data: mmap.mmap) -> None:
    """Raise `InputError` if the file ends inside an array. Other faults are left to VTK."""
    has_offsets = bool(re.search(rb"(?i)version\s+[5-9]", data.readline()))
    data.readline()  # the title
    is_text, tuples, announced = False, 0, {}
    while line := data.readline():
        count, kind, rest = 0, "int", list[str]()
        match line.lower().decode("ascii", errors="replace").split():
            case [_, width, n, kind, *rest] if (width + n).isdigit() and kind in _BITS:
                count = int(width) * int(n)  # an array of a field
            case ["ascii", *_]:
                is_text = True
            case ["point_data" | "cell_data", n]:
                tuples = int(n)
            case ["points", n, kind, *rest]:
                count = 3 * int(n)
            case ["x_coordinates" | "y_coordinates" | "z_coordinates", n, kind, *rest]:
                count = int(n)
            case [key, n, size] if key in _CELLS and has_offsets:
                announced = {"offsets": (int(n), kind), "connectivity": (int(size), kind)}
            case [key, _, n, *rest] if key in _CELLS:
                count = int(n)
            case ["cell_types", n, *rest]:
                count = int(n)
            case ["scalars", _, kind, *widths]:
                announced = {"lookup_table": (tuples * int("".join(widths[:1]) or 1), kind)}
            case [key, name, *rest] if key in announced:
                count, kind = announced.pop(key)
                kind = kind if key == "lookup_table" else name
            case ["color_scalars", _, width, *rest]:
                count, kind = tuples * int(width), "char"
            case ["lookup_table", _, n, *rest]:
                count, kind = 4 * int(n), "char"
            case ["texture_coordinates", _, width, kind, *rest]:
                count = tuples * int(width)
            case [key, _, kind, *rest] if key in _COMPONENTS:
                count = tuples * _COMPONENTS[key]
        if count > 0 and kind in _BITS and not _skip(data, count - len(rest), kind, is_text):
            raise incomplete(f"it ends before the last of an array's {count:,} numbers")


def _skip(data: mmap.mmap, count: int, kind: str, is_text: bool) -> bool:
    """Move past ``count`` numbers, and return whether the file holds that many."""
    end = data.tell() + max(count if is_text else (count * _BITS[kind] + 7) // 8, 0)
    if end > len(data):
        return False
    if is_text and count > 0:
        if not (found := re.compile(rb"(?:\s*+\S++){%d}+" % count).match(data, data.tell())):
            return False
        end = found.end()
    data.seek(end)
    return True
