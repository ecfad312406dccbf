"""Compare what is integrated with what a file says of its own shape."""

import logging

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import warn
from cutdg._runtime.ranks import Ranks
from cutdg.problem.domain import Domain
from cutdg.quadrature.geometry import Geometry
from cutdg.shapes.body import Body

logger = logging.getLogger("cutdg")

VOLUME_TOLERANCE, AREA_TOLERANCE = 0.01, 0.05


def audit_files(domain: Domain, geometry: Geometry, ranks: Ranks) -> None:
    """Warn where the mesh or the box loses part of a file's shape."""
    box = _unshifted_box(domain)
    for each in domain.bodies:
        if advice := each.coarseness(box, geometry.background.spacing):
            warn(advice, ranks)
    if not (domain.shape and (body := domain.shape.body)):
        return
    own = body.measures(box)
    volume, area = _integrated(domain, geometry, ranks)
    if own.volume is not None and ranks.rank == 0:
        logger.info("%s: volume %.6g; %s give %.6g", body.name, volume, body.parts, own.volume)
    # Materials that leave some of the shape unclaimed have less than its volume, by choice.
    if domain.materials and domain.materials[-1]:
        return
    for what, found, stated, tolerance in (
        ("volume", volume, own.volume, VOLUME_TOLERANCE),
        ("area", area, own.area, AREA_TOLERANCE),
    ):
        if stated and abs(found / stated - 1) > tolerance:
            warn(
                f"{body.name}: the integrated {what} is {found:.6g}, which is "
                f"{found / stated:.1%} of the {stated:.6g} that {body.parts} give; "
                f"{_cure(domain, body, box)}",
                ranks,
            )
            return


def file_volume(domain: Domain) -> float | None:
    """Return the volume that the level set's file gives, by its triangles or its voxel count."""
    body = domain.shape and domain.shape.body
    return body.measures(_unshifted_box(domain)).volume if body else None


def _unshifted_box(domain: Domain) -> Floats:
    return np.array(domain.box) - np.array(domain.shift)[:, None]


def _integrated(domain: Domain, geometry: Geometry, ranks: Ranks) -> tuple[float, float]:
    """Return the volume inside the level set, and the area around it, with that on the walls."""
    inner = geometry.elements.is_owned & (geometry.elements.sides < domain.inner_materials)
    surface = geometry.boundary if domain.materials else geometry.surface
    areas = geometry.total(surface) + geometry.total(geometry.walls)
    return ranks.sum(float(geometry.volumes[inner].sum())), ranks.sum(float(areas[inner].sum()))


def _cure(domain: Domain, body: Body, box: Floats) -> str:
    if body.can_grow and ((body.bounds[:, 0] < box[:, 0]) | (body.bounds[:, 1] > box[:, 1])).any():
        spans = ", ".join(f"[{a:.6g}, {b:.6g}]" for a, b in body.bounds)
        return f"it spans [{spans}], and the box cuts it; leave out 'box' to solve all of it"
    if domain.geometry == "linear":
        return "the linear geometry misses detail; use 'geometry: curved', or more cells"
    return body.doubt
