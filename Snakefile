# The workflow is in workflow/Snakefile, where Snakemake's catalog expects it.


include: "workflow/Snakefile"


rule default:
    """The same as `all`. An included file cannot name the default target."""
    default_target: True
    input:
        rules.all.input,
