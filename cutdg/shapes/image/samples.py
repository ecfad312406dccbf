"""The data that every reader of images returns."""

from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats


@dataclass(frozen=True)
class Scan:
    """Samples on a grid, indexed [x, y, z].

    Attributes
    ----------
    spacing, origin, unit
        The step along each axis, the place of the first sample, and their unit of length, where
        the file states them.
    on_cells
        Whether the file gives whole voxels, which reach half a step past the outer samples.
    remarks, spacing_remarks
        Warnings about the file, and those that matter only if its spacing is used.
    palette
        The colours [index, channel], if the samples are indices.
    """

    samples: np.ndarray
    spacing: Floats | None = None
    origin: Floats | None = None
    on_cells: bool = False
    remarks: tuple[str, ...] = ()
    palette: np.ndarray | None = None
    unit: str | None = None
    spacing_remarks: tuple[str, ...] = ()
