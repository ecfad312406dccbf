# How the Snakemake workflow catalog describes the usage of this workflow.
usage:
  mandatory-flags:
    desc: >-
      No flags are needed. Install cutdg with its extra `workflow` beside Snakemake first, because
      the Snakefile imports it to plan the jobs.
    flags:
  software-stack-deployment:
    conda: true
    singularity: false
    singularity+conda: false
  report: true
