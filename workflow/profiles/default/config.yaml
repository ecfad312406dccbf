# Snakemake applies this to every run. For the top-level Snakefile it finds it through the link `profiles`.
rerun-incomplete: true
show-failed-logs: true
# The default scheduler solves an integer program between jobs, which takes longer than most jobs.
scheduler: greedy
