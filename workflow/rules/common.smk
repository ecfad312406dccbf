import json
import sys
from dataclasses import asdict
from pathlib import Path

ROOT = Path(workflow.basedir)
sys.path[:0] = [str(ROOT), str(ROOT / "workflow" / "scripts")]

from cutdg.exceptions import InputError
from cutdg._runtime.lifetime import collect_rarely
from pipeline import resources as requests
from pipeline.configuration import load_settings
from pipeline.contents import code_stamp, problem_files, tracked
from pipeline.invocation import (
    give_jobs_this_package,
    given_configuration,
    require_plain_interpreter,
)
from pipeline.leftovers import begin_run, end_run
from pipeline.loose_tables import guard_loose_tables
from pipeline.plan import Plan
from pipeline.sources import module_sources, sources as script_sources

collect_rarely()
give_jobs_this_package(ROOT)

# The files are read again, by the reader of problem files, which knows where each one lies.
try:
    require_plain_interpreter()
    plan = Plan(load_settings(ROOT / "config/config.yaml", *given_configuration(config)))
except InputError as error:
    print(f"cutdg: {error}", file=sys.stderr)
    sys.exit(2)

RESULTS, OUTPUT = plan.results, plan.output
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")


wildcard_constraints:
    study="[a-z0-9_]+",
    batch="[a-z0-9_]+",
    scope="all|paper|extras|studies|drift",


onstart:
    Path(RESULTS).mkdir(parents=True, exist_ok=True)
    Path(RESULTS, "started").touch()
    begin_run()


onsuccess:
    end_run()
    guard_loose_tables(plan, logger)


onerror:
    end_run()


def shown_at_end(target):
    """An input of no files, which has the progress display end on the target's summary."""

    def announce(wildcards):
        path = f"{RESULTS}/summary/{target}.txt"
        logger.info(f"The summary goes to {path}", extra={"summary": Path(path).resolve()})
        return []

    return announce


def sources(script, *templates):
    return code_stamp([*script_sources(script), *templates])


def mesh_sources(wildcards):
    """Refining a mesh runs every stage."""
    is_adaptive = plan.batch(wildcards).is_adaptive
    return sources("mesh", *(script_sources("pipeline/adapting") if is_adaptive else []))


def level_sets_of(wildcards):
    return tracked(plan.level_set_files(wildcards))


def figure_files_of(wildcards):
    """What a figure reads besides results: printed values, or its own problem's level set."""
    figure = plan.figures[wildcards.name]
    return tracked(
        [figure["printed"]] if "printed" in figure else problem_files(figure.get("keys"))
    )


def batch_file(stage, suffix):
    return f"{RESULTS}/{stage}/{{study}}/{{batch}}.{suffix}"


def geometry_of(wildcards):
    """The parameters of a batch without β, γ or data, which therefore do not rerun it."""
    return plan.batch(wildcards).geometry.to_json()


def cases_of(wildcards):
    return plan.batch(wildcards).to_json()


def figure_of(wildcards):
    return json.dumps(plan.figures[wildcards.name])


def threads_of(stage):
    return lambda wildcards: requests.threads(stage, plan.studies[wildcards.study], wildcards.batch)


def memory_of(stage, ranks=1):
    return lambda wildcards, attempt: requests.memory_mb(
        stage, plan.studies[wildcards.study], wildcards.batch, attempt, ranks
    )


def runtime_of(stage):
    return lambda wildcards, attempt: requests.runtime_minutes(
        stage, plan.studies[wildcards.study], wildcards.batch, attempt
    )


def doubling(first):
    return lambda wildcards, attempt: first * 2 ** (attempt - 1)


def reported(path):
    """Mark a figure's file for `snakemake --report`."""
    return report(
        path,
        caption="../report/figure.rst",
        category=lambda wildcards: plan.category(wildcards.name),
        labels=lambda wildcards: {"item": plan.figures[wildcards.name]["title"]},
    )


def layout_of(wildcards):
    batches = plan.studies[wildcards.study].batches.values()
    return json.dumps([(b.shifts, [case["columns"] for case in b.cases]) for b in batches])


def tables_of(wildcards):
    return plan.tables(plan.figures[wildcards.name]["panels"])


def tables_in(scope):
    return [plan.table(name) for name in plan.studies_for(scope)]


def references_in(scope):
    return json.dumps({name: asdict(plan.reference(name)) for name in plan.studies_for(scope)})


def accepted_files_of(wildcards):
    references = map(plan.reference, plan.studies_for(wildcards.scope))
    return tracked(path for reference in references for path in reference.existing)
