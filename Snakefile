# Recompute Gürkan and Massing, "A stabilized cut discontinuous Galerkin framework: I".
#
# problem -> mesh -> quadrature -> assembly -> solve, condition -> tables -> figures -> drift, verdict

from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/mesh.smk"
include: "workflow/rules/quadrature.smk"
include: "workflow/rules/assembly.smk"
include: "workflow/rules/solve.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/drift.smk"
include: "workflow/rules/verdict.smk"


rule all:
    """Everything, and the verdict on it."""
    default_target: True
    input:
        plan.files_in(),
        rules.report.output,
        rules.check.output,
        shown_at_end("all"),


rule paper:
    """The paper's figures and tables only."""
    input:
        plan.files_for("paper"),
        f"{RESULTS}/summary/paper.txt",
        shown_at_end("paper"),


rule extras:
    """The studies that the paper does not have."""
    input:
        plan.files_for("extras"),
        f"{RESULTS}/summary/extras.txt",
        shown_at_end("extras"),


rule studies:
    """Your own studies."""
    input:
        plan.files_for("studies"),
        f"{RESULTS}/summary/studies.txt",
        shown_at_end("studies"),


rule drift:
    """Every study's numbers against the accepted ones, with no figures."""
    input:
        f"{RESULTS}/summary/drift.txt",
        shown_at_end("drift"),
