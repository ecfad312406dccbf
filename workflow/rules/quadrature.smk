rule quadrature:
    """Find the active meshes, and build quadrature rules on the cells and faces that Γ cuts."""
    input:
        meshes=rules.mesh.output.meshes,
        level_sets=plan.level_set_files,
    output:
        geometries=batch_file("quadrature", "zip"),
    log:
        batch_file("logs/quadrature", "log"),
    benchmark:
        batch_file("benchmarks/quadrature", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("quadrature")
    resources:
        mem_mb=memory_of("quadrature"),
        runtime=runtime_of("quadrature"),
    params:
        batch=geometry_of,
        code=code_digest("quadrature"),
        contents=level_set_digest,
    script:
        "../scripts/quadrature.py"


# For the largest files. `Plan.geometry_file` chooses between the two rules.
use rule quadrature as temporary_quadrature with:
    output:
        geometries=temp(batch_file("quadrature", "temporary.zip")),
