"""Make each background mesh of a batch, and find the cells that Γ may cut."""

import importlib
from itertools import cycle
from typing import Any

from pipeline.batch import ADAPTED_TO, Batch
from pipeline.jobs import run

from cutdg.io.storage import save
from cutdg.mesh.domain import Domain
from cutdg.mesh.mesh import Mesh, build_mesh


def mesh_of(domain: Domain, keys: dict[str, Any]) -> Mesh:
    if ADAPTED_TO not in keys:
        return build_mesh(domain)
    return importlib.import_module("pipeline.adapting").adapted_mesh(keys[ADAPTED_TO], domain.shift)


def main(job: Any) -> None:
    batch = Batch.of(job)
    meshes = list(map(mesh_of, batch.shifted_domains(), cycle(batch.domains)))
    save(job.output.meshes, meshes, batch.label)


run(main, globals())
