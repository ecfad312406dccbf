rule condition:
    """Estimate the condition numbers."""
    input:
        systems=rules.assembly.output.systems,
        code=sources("condition"),
    output:
        measurements=batch_file("condition", "json"),
    log:
        batch_file("logs/condition", "log"),
    benchmark:
        batch_file("benchmarks/condition", "tsv")
    conda:
        ENVIRONMENT
    threads: threads_of("condition")
    resources:
        mem_mb=memory_of("condition"),
        runtime=runtime_of("condition"),
    params:
        batch=cases_of,
    script:
        "../scripts/condition.py"


rule stability:
    """Compute the constants of the paper's assumptions, and the smallest stable β."""
    input:
        geometries=rules.quadrature.output.geometries,
        code=sources("stability"),
    output:
        measurements=batch_file("stability", "json"),
    log:
        batch_file("logs/stability", "log"),
    benchmark:
        batch_file("benchmarks/stability", "tsv")
    conda:
        ENVIRONMENT
    threads: threads_of("stability")
    resources:
        mem_mb=memory_of("stability"),
        runtime=runtime_of("stability"),
    params:
        batch=cases_of,
        measure=lambda wildcards: plan.studies[wildcards.study].measure,
    script:
        "../scripts/stability.py"


rule approximation:
    """Bound the energy error from below, by the best approximation of the exact gradient."""
    input:
        geometries=rules.quadrature.output.geometries,
        code=sources("approximation"),
    output:
        measurements=batch_file("approximation", "json"),
    log:
        batch_file("logs/approximation", "log"),
    benchmark:
        batch_file("benchmarks/approximation", "tsv")
    conda:
        ENVIRONMENT
    # It reads the same geometries as assembly, and keeps less.
    threads: threads_of("assembly")
    resources:
        mem_mb=memory_of("assembly"),
        runtime=runtime_of("assembly"),
    params:
        batch=cases_of,
    script:
        "../scripts/approximation.py"
