# A scope is the name of a target: it stands for the studies that the target computes.


rule comparison:
    """Compare the studies' numbers with the accepted ones."""
    input:
        tables=lambda wildcards: tables_in(wildcards.scope),
    output:
        drift=f"{RESULTS}/drift/{{scope}}.json",
    log:
        f"{RESULTS}/logs/comparison/{{scope}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        references=lambda wildcards: references_in(wildcards.scope),
        # The paper's unstabilised cases warn by design.
        own_studies=sorted(plan.settings["own_studies"]),
        # As inputs, the accepted numbers would make every run depend on the rule `accept`.
        accepted=lambda wildcards: accepted_digest(wildcards.scope),
        code=code_digest("comparison"),
    script:
        "../scripts/comparison.py"


rule guard:
    """Fail on drift, after the figures that show it are drawn. For `all`, `check` does this."""
    input:
        drift=rules.comparison.output.drift,
        figures=lambda wildcards: plan.files_for(wildcards.scope),
    output:
        summary=f"{RESULTS}/summary/{{scope}}.txt",
    log:
        f"{RESULTS}/logs/guard/{{scope}}.log",
    wildcard_constraints:
        scope="paper|extras|studies|drift",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    params:
        pointer=lambda wildcards: plan.pointer(wildcards.scope),
        code=code_digest("check"),
    script:
        "../scripts/check.py"


rule accept:
    """Make this run's numbers the accepted ones."""
    input:
        shown_at_end("accept"),
        tables=tables_in("all"),
    output:
        # `update` keeps the old numbers in place, and restores them if the job fails.
        accepted=[update(literal(path)) for path in plan.writable_destinations],
        summary=f"{RESULTS}/summary/accept.txt",
    log:
        f"{RESULTS}/logs/accept.log",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    params:
        references=lambda wildcards: references_in("all"),
        accepted=lambda wildcards: accepted_digest("all"),
    script:
        "../scripts/accept.py"
