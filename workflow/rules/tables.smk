rule collect:
    """Join a study's batches into one table."""
    input:
        measurements=lambda wildcards: plan.measurements(wildcards.study),
    output:
        table=f"{RESULTS}/tables/{{study}}.csv",
    log:
        f"{RESULTS}/logs/collect/{{study}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        layout=layout_of,
        code=code_digest("collect"),
    script:
        "../scripts/collect.py"


rule table:
    """Typeset a table, with the paper's values beside ours."""
    input:
        tables=tables_of,
        printed=lambda wildcards: plan.figures[wildcards.name].get("printed", []),
    output:
        csv=reported(f"{OUTPUT}/{{name}}.csv"),
        tex=f"{OUTPUT}/{{name}}.tex",
        made=touch(f"{RESULTS}/made/{{name}}"),
    log:
        f"{RESULTS}/logs/table/{{name}}.log",
    wildcard_constraints:
        name=plan.pattern("table"),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        figure=figure_of,
        caption=lambda wildcards: plan.caption_rst(wildcards.name),
        contents=figure_digest,
        code=code_digest("table"),
    script:
        "../scripts/table.py"
