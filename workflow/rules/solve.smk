LAUNCH = WORKFLOW / "scripts/launch.sh"


rule solve:
    """Solve the systems, and measure the errors."""
    input:
        geometries=plan.geometry_file,
        method=plan.method_files,
        systems=rules.assembly.output.systems,
    output:
        solutions=batch_file("solve", "zip"),
        measurements=batch_file("solve", "json"),
    log:
        batch_file("logs/solve", "log"),
    benchmark:
        batch_file("benchmarks/solve", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: threads_of("solve")
    resources:
        mem_mb=memory_of("solve"),
        runtime=runtime_of("solve"),
    params:
        batch=cases_of,
        count_iterations=lambda wildcards: "iterations" in plan.studies[wildcards.study].measure,
        estimate=lambda wildcards: "error_estimate" in plan.studies[wildcards.study].measure,
        code=code_digest("solve"),
        method=method_digest,
    script:
        "../scripts/solve.py"


rule problem_file:
    output:
        problem=batch_file("problems", "yaml"),
    log:
        batch_file("logs/problem_file", "log"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        batch=cases_of,
        code=code_digest("problem_file"),
    script:
        "../scripts/problem_file.py"


rule distributed:
    """Run every stage of one large case on MPI ranks, none of which holds all of it."""
    input:
        problem=rules.problem_file.output.problem,
        level_sets=plan.level_set_files,
        launch=LAUNCH,
    output:
        measurements=batch_file("distributed", "json"),
    log:
        batch_file("logs/distributed", "log"),
    benchmark:
        batch_file("benchmarks/distributed", "tsv")
    priority: priority_of
    conda:
        ENVIRONMENT
    threads: plan.settings["ranks"]
    resources:
        mpi=plan.settings["mpi_launcher"],
        tasks=plan.settings["ranks"],
        cpus_per_task=1,
        mem_mb=memory_of("solve", plan.settings["ranks"]),
        # Slurm's executor prefers this key. Without it, every node would be asked for mem_mb.
        mem_mb_per_cpu=lambda wildcards, attempt: requests.rank_memory_mb(
            plan.studies[wildcards.study], wildcards.batch, attempt, plan.settings["ranks"]
        ),
        runtime=runtime_of("solve"),
    params:
        python=sys.executable,
        code=source_digest([*module_sources("cutdg.cli.solve"), LAUNCH]),
        contents=level_set_digest,
    shell:
        "bash {input.launch:q} {resources.mpi} {resources.tasks}"
        " {params.python:q} -m cutdg solve --json {input.problem:q}"
        " > {output.measurements:q} 2> {log:q}"
