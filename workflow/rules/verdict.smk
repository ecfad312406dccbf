rule judge:
    """Hold each claim against its criterion."""
    input:
        tables=plan.tables([{"study": name} for name in plan.studies]),
        printed=tracked(sorted({f["printed"] for f in plan.figures.values() if "printed" in f})),
        code=sources("judge"),
    output:
        verdicts=f"{RESULTS}/verdicts.json",
    log:
        f"{RESULTS}/logs/judge.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        claims=lambda wildcards: json.dumps(plan.claims),
        figures=lambda wildcards: json.dumps(plan.figures),
    script:
        "../scripts/judge.py"


rule report:
    """Write the verdict with every figure and table."""
    input:
        verdicts=rules.judge.output.verdicts,
        drift=f"{RESULTS}/drift/all.json",
        figures=plan.files_in(),
        readme=ROOT / "workflow/report/readme.md.jinja",
        page=ROOT / "workflow/report/page.html.jinja",
        code=sources("report", *sorted(ROOT.glob("workflow/report/*.jinja"))),
    output:
        readme=f"{OUTPUT}/README.md",
        page=report(f"{OUTPUT}/index.html", caption="../report/verdict.rst", category="Verdict"),
    log:
        f"{RESULTS}/logs/report.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        figures=lambda wildcards: json.dumps(plan.figures),
        root=lambda wildcards: str(ROOT),
    script:
        "../scripts/report.py"


rule check:
    """Fail on drift or an unexpected difference, once the report is there to explain it."""
    input:
        verdicts=rules.judge.output.verdicts,
        drift=rules.report.input.drift,
        page=rules.report.output.page,
        code=sources("check"),
    output:
        touch(f"{RESULTS}/checked"),
        summary=f"{RESULTS}/summary/all.txt",
    log:
        f"{RESULTS}/logs/check.log",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    params:
        pointer=lambda wildcards: plan.pointer("all"),
    script:
        "../scripts/check.py"
