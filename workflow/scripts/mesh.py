"""Sample the level set on each background mesh of a batch."""

from typing import Any

from pipeline.batch import Batch
from pipeline.jobs import run

from cutdg.mesh.mesh import build_mesh
from cutdg.storage import save


def main(job: Any) -> None:
    batch = Batch.of(job)
    save(job.output.meshes, [build_mesh(domain) for domain in batch.shifted_domains()], batch.label)


run(main, globals())
