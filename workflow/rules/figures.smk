# The figures are committed, but their `made` markers are not, so a fresh clone recomputes them.


rule plot:
    """Draw curves from studies' tables."""
    input:
        tables=tables_of,
        printed=lambda wildcards: plan.figures[wildcards.name].get("printed", []),
    output:
        pdf=f"{OUTPUT}/{{name}}.pdf",
        png=reported(f"{OUTPUT}/{{name}}.png"),
        csv=f"{OUTPUT}/{{name}}.csv",
        made=touch(f"{RESULTS}/made/{{name}}"),
    log:
        f"{RESULTS}/logs/plot/{{name}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/plot/{{name}}.tsv"
    wildcard_constraints:
        name=plan.pattern("plot"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        figure=figure_of,
        caption=lambda wildcards: plan.caption_rst(wildcards.name),
        contents=figure_digest,
        code=code_digest("plot"),
    script:
        "../scripts/plot.py"


rule picture:
    """Draw meshes or solutions, with the module that the figure's `kind` names."""
    input:
        geometries=lambda wildcards: plan.geometry_files(wildcards.name),
        solutions=lambda wildcards: plan.solution_files(wildcards.name),
        files=figure_files_of,
    output:
        pdf=f"{OUTPUT}/{{name}}.pdf",
        png=reported(f"{OUTPUT}/{{name}}.png"),
        made=touch(f"{RESULTS}/made/{{name}}"),
    log:
        f"{RESULTS}/logs/picture/{{name}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/picture/{{name}}.tsv"
    wildcard_constraints:
        name=plan.pattern("picture"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(5),
    params:
        figure=figure_of,
        kind=lambda wildcards: plan.figures[wildcards.name]["kind"],
        caption=lambda wildcards: plan.caption_rst(wildcards.name),
        contents=figure_digest,
        code=code_digest("picture"),
        drawing=lambda wildcards: code_digest(f"pictures/{plan.figures[wildcards.name]['kind']}"),
    script:
        "../scripts/picture.py"


use rule picture as animation with:
    output:
        pdf=f"{OUTPUT}/{{name}}.pdf",
        png=reported(f"{OUTPUT}/{{name}}.png"),
        gif=f"{OUTPUT}/{{name}}.gif",
        made=touch(f"{RESULTS}/made/{{name}}"),
    wildcard_constraints:
        name=plan.pattern("animation"),
