"""Pictures and animations show the whole body, whatever its size and place."""

import numpy as np
import pytest
from PIL import Image

from cutdg.fem import CutMesh, Space, animate


def ball(dimension, radius):
    keys = {"box": [[-1.3 * radius, 1.2 * radius]] * dimension, "cells": 6}
    squares = " + ".join(f"{name}^2" for name in "xyz"[:dimension])
    return CutMesh(**keys, level_set=f"sqrt({squares}) - {radius}")


def coloured_share(image):
    """The share of the pixels left of the colour bar that are not white."""
    pixels = np.asarray(image.convert("RGB"))
    return (pixels[:, : int(0.85 * image.width)].min(axis=2) < 250).mean()


@pytest.mark.parametrize("radius", [1e-3, 1, 1e3])
@pytest.mark.parametrize(
    ("dimension", "keys"), [(2, {"components": 2}), (3, {}), (3, {"on": "surface"})]
)
def test_a_ball_fills_its_picture(tmp_path, dimension, keys, radius):
    V = Space(ball(dimension, radius), **keys)
    V.interpolate(["x", "y"] if "components" in keys else "x").plot(tmp_path / "u.png")
    with Image.open(tmp_path / "u.png") as image:
        assert coloured_share(image) > 0.15


def test_the_frames_of_an_animation_share_one_view(tmp_path):
    large = CutMesh(box=[[-1, 1]] * 2, cells=8, level_set="hypot(x, y) - 0.8")
    meshes = large.recut("hypot(x, y) - 0.4"), large
    animate([Space(mesh).interpolate("x") for mesh in meshes], tmp_path / "u.gif")
    with Image.open(tmp_path / "u.gif") as image:
        small = coloured_share(image)
        image.seek(1)
        assert coloured_share(image) / small == pytest.approx(4, rel=0.1)
