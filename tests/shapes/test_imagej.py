"""ImageJ's files give the values and the lengths that ImageJ measures."""

import numpy as np
import pytest
import tifffile

import cutdg

pytestmark = pytest.mark.filterwarnings("ignore::cutdg.CutDGWarning")

MASK = np.random.default_rng(0).random((6, 7, 12)) < 0.4  # [z, y, x]
BYTES = np.uint8(255) * MASK
INVERTED = {"colormap": np.tile(np.uint16(256) * np.arange(256, dtype="u2")[::-1], (3, 1))}


def write(path, pixels, lines="", **options):
    depth = f"images={len(pixels)}\nslices={len(pixels)}\n" * (pixels.ndim == 3)
    description = f"ImageJ=1.54f\n{depth}" + lines.replace(" ", "\n")
    options.setdefault("resolutionunit", "NONE")
    tifffile.imwrite(path, pixels, description=description, metadata=None, **options)
    return path


def read(path, box=None, **keys):
    problem = cutdg.Problem(level_set={"image": path, **keys}, box=box)
    return problem.domain.bodies[0], " ".join(problem.warnings)


@pytest.mark.parametrize("options", [{}, {"photometric": "miniswhite"}, INVERTED])
@pytest.mark.parametrize("keys", [{}, {"label": 255}])
def test_a_masks_objects_are_255_whatever_its_table_shows(tmp_path, options, keys):
    (folder := tmp_path / "slices").mkdir()
    for z, plane in enumerate(BYTES):
        write(folder / f"{z}.tif", plane, **options)
    for path in (write(tmp_path / "s.tif", BYTES, **options), folder):
        body, warnings = read(path, **keys)
        assert np.array_equal(body.voxels.T, MASK)
        assert not warnings


@pytest.mark.parametrize(
    ("lines", "stored", "value"),
    [
        ("cf=0 c0=-32768.0 c1=1.0", np.uint16([31768, 33768]), 1000),
        ("cf=0 c0=-32768.0 c1=1.0", np.int16([-1000, 1000]), 1000),
        ("cf=0 c0=100 c1=-0.5", np.uint8([0, 1]), 99.5),
        ("cf=1 c0=1 c1=2 c2=3", np.uint8([0, 10]), 321),
        ("cf=0 c0=-9 c1=1 zeroclip=true", np.uint8([20, 3]), 0),
        ("cf=0 c0=5 c1=2", np.float32([0, 3]), 3),
        ("cf=20", np.uint8([0, 3]), 3),
    ],
)
def test_the_values_are_calibrated(tmp_path, lines, stored, value):
    path = write(tmp_path / "s.tif", stored[MASK.astype(int)], lines + " vunit=HU")
    body, warnings = read(path, label=value)
    assert np.array_equal(body.voxels.T, MASK)
    assert not warnings


def test_a_calibration_that_is_not_applied_is_named(tmp_path):
    body, warnings = read(write(tmp_path / "s.tif", BYTES, "cf=4 c0=1 c1=0.01 vunit=OD"))
    assert np.array_equal(body.voxels.T, MASK)
    assert "no polynomial, so the stored values count" in warnings


@pytest.mark.parametrize(
    ("lines", "resolution", "per", "spacing", "unit", "warning"),
    [
        ("unit=mm", 1, "NONE", [1, 1, 1], "mm", ""),
        ("unit=cm", 4, "CENTIMETER", [0.25, 0.25, 1], "cm", ""),
        ("unit=inch spacing=2", 4, "INCH", [0.25, 0.25, 2], "in", ""),
        ("unit=um spacing=3", 20_000, "CENTIMETER", [0.5, 0.5, 3], "µm", ""),
        ("unit=mm", 254, "INCH", [0.1, 0.1, 1], "mm", "its resolution is per in"),
        ("", 20_000, "CENTIMETER", [0.5, 0.5, 0.5], "µm", "no spacing along z"),
        ("", 72, "INCH", [2, 2, 2], None, ""),
        ("", 0, "CENTIMETER", [2, 2, 2], None, ""),
        ("unit=pixel", 1, "NONE", [2, 2, 2], None, ""),
    ],
)
def test_the_voxels_size(tmp_path, lines, resolution, per, spacing, unit, warning):
    """An image that states no size fills the box, with a spacing of 2."""
    options = {"resolution": (resolution, resolution), "resolutionunit": per}
    path = write(tmp_path / "s.tif", BYTES, lines, **options)
    body, _ = read(path, box=[[0, 22], [0, 12], [0, 10]])
    assert body.grid.spacing == pytest.approx(spacing)
    assert body.unit == unit
    assert warning in read(path)[1] if warning else not read(path)[1]
    assert not read(path, spacing=1)[1]
