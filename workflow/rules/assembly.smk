rule assembly:
    """Assemble the linear systems. They are large and quick to make, so they are not kept."""
    input:
        geometries=plan.geometry_file,
        method=plan.method_files,
    output:
        systems=temp(batch_file("assembly", "zip")),
    log:
        batch_file("logs/assembly", "log"),
    benchmark:
        batch_file("benchmarks/assembly", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("assembly")
    resources:
        mem_mb=memory_of("assembly"),
        runtime=runtime_of("assembly"),
    params:
        batch=cases_of,
        code=code_digest("assembly"),
        method=method_digest,
    script:
        "../scripts/assembly.py"
