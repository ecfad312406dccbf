rule condition:
    """Estimate the condition numbers."""
    input:
        systems=rules.assembly.output.systems,
    output:
        measurements=batch_file("condition", "json"),
    log:
        batch_file("logs/condition", "log"),
    benchmark:
        batch_file("benchmarks/condition", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("condition")
    resources:
        mem_mb=memory_of("condition"),
        runtime=runtime_of("condition"),
    params:
        batch=cases_of,
        code=code_digest("condition"),
    script:
        "../scripts/condition.py"


rule stability:
    """Compute the constants of the paper's assumptions, and the smallest stable β."""
    input:
        geometries=plan.geometry_file,
        method=plan.method_files,
    output:
        measurements=batch_file("stability", "json"),
    log:
        batch_file("logs/stability", "log"),
    benchmark:
        batch_file("benchmarks/stability", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("stability")
    resources:
        mem_mb=memory_of("stability"),
        runtime=runtime_of("stability"),
    params:
        batch=cases_of,
        measure=lambda wildcards: plan.studies[wildcards.study].measure,
        code=code_digest("stability"),
        method=method_digest,
    script:
        "../scripts/stability.py"


rule approximation:
    """Bound the errors from below, by the best approximation of the exact solution."""
    input:
        geometries=plan.geometry_file,
    output:
        measurements=batch_file("approximation", "json"),
    log:
        batch_file("logs/approximation", "log"),
    benchmark:
        batch_file("benchmarks/approximation", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    # This rule reads the same geometries as assembly, and keeps less in memory.
    threads: threads_of("assembly")
    resources:
        mem_mb=memory_of("assembly"),
        runtime=runtime_of("assembly"),
    params:
        batch=cases_of,
        measure=lambda wildcards: plan.studies[wildcards.study].measure,
        code=code_digest("approximation"),
    script:
        "../scripts/approximation.py"
