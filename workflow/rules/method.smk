rule method:
    """Run a user's own method in place of assembly and solve."""
    input:
        geometries=plan.geometry_file,
        method=plan.method_files,
    output:
        functions=batch_file("method", "zip"),
        measurements=batch_file("method", "json"),
    log:
        batch_file("logs/method", "log"),
    benchmark:
        batch_file("benchmarks/method", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("method")
    resources:
        mem_mb=memory_of("method"),
        runtime=runtime_of("method"),
    params:
        batch=cases_of,
        code=code_digest("method"),
        method=method_digest,
    script:
        "../scripts/method.py"
