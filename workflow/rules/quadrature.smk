rule quadrature:
    """Find the active meshes, and integrate over what Γ cuts."""
    input:
        meshes=rules.mesh.output.meshes,
        level_sets=level_sets_of,
        code=sources("quadrature"),
    output:
        geometries=batch_file("quadrature", "zip"),
    log:
        batch_file("logs/quadrature", "log"),
    benchmark:
        batch_file("benchmarks/quadrature", "tsv")
    conda:
        ENVIRONMENT
    threads: threads_of("quadrature")
    resources:
        mem_mb=memory_of("quadrature"),
        runtime=runtime_of("quadrature"),
    params:
        batch=geometry_of,
    script:
        "../scripts/quadrature.py"
