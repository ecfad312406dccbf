"""Cut each mesh of a batch."""

from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run

from cutdg.io.storage import load, save
from cutdg.quadrature.cutting import cut_mesh


def main(job: Any) -> None:
    batch = Batch.of(job)
    meshes = load(job.input.meshes, batch.label)
    save(job.output.geometries, list(map(cut_mesh, batch.shifted_domains(), meshes)), batch.label)


run(main, globals())
