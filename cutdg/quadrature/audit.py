"""Check the integrated volume and area against those that follow from a shape's file."""

import logging

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg._runtime.notices import first_place, warn
from cutdg._runtime.ranks import Ranks
from cutdg.mesh.domain import Domain
from cutdg.quadrature.geometry import Geometry
from cutdg.shapes.body import Body

logger = logging.getLogger("cutdg")

VOLUME_TOLERANCE, AREA_TOLERANCE = 0.01, 0.05
# The fraction of the boundary that may lie close to another material without a warning, as it does
# where a roller touches.
_SLIVERED = 0.02


def audit_files(domain: Domain, geometry: Geometry, ranks: Ranks) -> None:
    """Warn where the mesh or the box loses part of a file's shape."""
    box = _unshifted_box(domain)
    for each in domain.bodies:
        if advice := each.coarseness(box, geometry.background.spacing):
            warn(advice, ranks)
    if domain.bodies and sum(map(bool, domain.materials)) > 1 and domain.safeguards:
        _audit_gaps(domain, geometry, ranks)
    if not domain.measure.is_uniform or not (domain.shape and (body := domain.shape.body)):
        return
    own = body.measures(box)
    volume, area = _integrated(domain, geometry, ranks)
    if own.volume is not None and ranks.rank == 0:
        logger.info("%s: volume %.6g; %s give %.6g", body.name, volume, body.made_of, own.volume)
    # Materials that do not fill the shape have less than its volume by design.
    if domain.materials and domain.ungrouped == domain.sides:
        return
    for what, found, stated, tolerance in (
        ("volume", volume, own.volume, VOLUME_TOLERANCE),
        ("area", area, own.area, AREA_TOLERANCE),
    ):
        if stated and abs(found / stated - 1) > tolerance:
            warn(
                f"{body.name}: the integrated {what} is {found:.6g}, which is "
                f"{found / stated:.1%} of the {stated:.6g} that {body.made_of} give; "
                f"{_remedy(domain, body, box)}",
                ranks,
            )
            return


def _audit_gaps(domain: Domain, geometry: Geometry, ranks: Ranks) -> None:
    """Warn of boundary that lies within a surface's faceting error of another material."""
    rule = geometry.boundary.of_pieces(geometry.elements.is_owned[geometry.boundary.owners[:, 0]])
    points, normals, areas = rule.points[rule.middles], rule.normals[rule.middles], rule.integrate()
    errors = np.max([body.faceting_errors(points - domain.shift) for body in domain.bodies], axis=0)
    beyond = (points + errors[:, None] * normals).clip(*np.transpose(domain.box))
    found, own = domain.layout.materials_at(beyond), geometry.elements.sides[rule.owners[:, 0]]
    is_slivered = (errors > 0) & (found < domain.sides) & (found != own)
    if ranks.sum(float(areas @ is_slivered)) > _SLIVERED * ranks.sum(float(areas.sum())):
        where = first_place(points[is_slivered], ranks)
        warn(
            f"materials: gaps narrower than the facets' error part two of them, as near {where}, "
            "and the boundary conditions hold there; if they should touch, give the whole body as "
            "'level_set' and let the last material take the rest, or let their shapes overlap",
            ranks,
        )


def file_volume(domain: Domain) -> float | None:
    """Return the volume that the level set's file gives, by its triangles or its voxel count."""
    body = domain.shape and domain.shape.body
    return (
        body.measures(_unshifted_box(domain)).volume if body and domain.measure.is_uniform else None
    )


def _unshifted_box(domain: Domain) -> Floats:
    return np.array(domain.box) - np.array(domain.shift)[:, None]


def _integrated(domain: Domain, geometry: Geometry, ranks: Ranks) -> tuple[float, float]:
    """Return the volume inside the level set, and the area of its boundary, walls included."""
    inner = geometry.elements.is_owned & (geometry.elements.sides < domain.inner_materials)
    surface = geometry.boundary if domain.materials else geometry.surface
    areas = geometry.total(surface) + geometry.total(geometry.walls)
    return ranks.sum(float(geometry.volumes[inner].sum())), ranks.sum(float(areas[inner].sum()))


def _remedy(domain: Domain, body: Body, box: Floats) -> str:
    """Return the likely cause of a wrong volume or area, and its remedy."""
    if body.can_grow and ((body.bounds[:, 0] < box[:, 0]) | (body.bounds[:, 1] > box[:, 1])).any():
        spans = ", ".join(f"[{a:.6g}, {b:.6g}]" for a, b in body.bounds)
        return f"it spans [{spans}], and the box cuts it; leave out 'box' to solve all of it"
    if domain.geometry == "linear":
        return "the linear geometry misses detail; use 'geometry: curved', or more cells"
    return body.doubt
