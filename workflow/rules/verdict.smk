rule judge:
    """Check each claim against its criterion."""
    input:
        tables=plan.tables([{"study": name} for name in plan.studies]),
        printed=plan.printed_files,
        drift=f"{RESULTS}/drift/all.json",
    output:
        verdicts=f"{RESULTS}/verdicts.json",
    log:
        f"{RESULTS}/logs/judge.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        claims=lambda wildcards: json.dumps(plan.claims),
        groups={name: plan.claim_group(name) for name in plan.claims},
        figures=lambda wildcards: json.dumps(plan.figures),
        contents=digest(plan.printed_files),
        code=code_digest("judge"),
    script:
        "../scripts/judge.py"


rule report:
    """Write the verdict with every figure and table."""
    input:
        verdicts=rules.judge.output.verdicts,
        drift=rules.judge.input.drift,
        figures=plan.files_in(),
        readme=WORKFLOW / "report/readme.md.jinja",
        page=WORKFLOW / "report/page.html.jinja",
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
        title=lambda wildcards: plan.settings["title"],
        with_paper=plan.settings["paper"],
        code=code_digest("report", *sorted(WORKFLOW.glob("report/*.jinja"))),
    script:
        "../scripts/report.py"


rule check:
    """Fail on drift or an unexpected difference, after the report that explains it is written."""
    input:
        verdicts=rules.judge.output.verdicts,
        drift=rules.judge.input.drift,
        page=rules.report.output.page,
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
        code=code_digest("check"),
    script:
        "../scripts/check.py"
