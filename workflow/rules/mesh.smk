rule mesh:
    """Make, read or refine the background meshes, and find the cells that Γ may cut."""
    input:
        level_sets=plan.level_set_files,
    output:
        meshes=batch_file("mesh", "zip"),
    log:
        batch_file("logs/mesh", "log"),
    benchmark:
        batch_file("benchmarks/mesh", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("mesh")
    resources:
        mem_mb=memory_of("mesh"),
        runtime=runtime_of("mesh"),
    params:
        batch=geometry_of,
        code=mesh_code_digest,
        contents=level_set_digest,
    script:
        "../scripts/mesh.py"
