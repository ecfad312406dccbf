# Snakemake finds this through the link `profiles` beside the Snakefile, and applies it to every run.
rerun-incomplete: true
show-failed-logs: true
# The default scheduler solves an integer program between jobs, which takes longer than most jobs.
scheduler: greedy
