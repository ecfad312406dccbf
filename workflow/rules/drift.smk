# A scope is the name of a target: it stands for the studies that the target computes.


rule comparison:
    """Compare the studies' numbers with the accepted ones."""
    input:
        tables=lambda wildcards: tables_in(wildcards.scope),
        accepted=accepted_files_of,
        code=sources("comparison"),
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
    script:
        "../scripts/comparison.py"


rule guard:
    """Fail on drift, once the figures are there to show it. For `all`, the rule `check` does."""
    input:
        drift=rules.comparison.output.drift,
        figures=lambda wildcards: plan.files_for(wildcards.scope),
        code=sources("check"),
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
    script:
        "../scripts/check.py"


rule accept:
    """Make this run's numbers the accepted ones."""
    input:
        shown_at_end("accept"),
        tables=tables_in("all"),
    log:
        f"{RESULTS}/summary/accept.txt",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    params:
        references=lambda wildcards: references_in("all"),
    script:
        "../scripts/accept.py"
