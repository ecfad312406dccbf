import json
import sys
from copy import deepcopy
from dataclasses import asdict

ROOT = WORKFLOW.parent
sys.path[:0] = [str(ROOT), str(WORKFLOW / "scripts")]

from cutdg.exceptions import InputError
from cutdg._runtime.lifetime import collect_rarely
from pipeline import resources as requests
from pipeline.configuration import load_settings
from pipeline.contents import digest, problem_files, source_digest
from pipeline.invocation import (
    give_jobs_this_package,
    given_configuration,
    require_plain_interpreter,
)
from pipeline.leftovers import begin_run, end_run
from pipeline.loose_tables import guard_loose_tables
from pipeline.plan import Plan
from pipeline.sources import module_sources, sources

collect_rarely()
give_jobs_this_package(ROOT)

DEFAULTS = ROOT / "config" / "config.yaml"
# Copy the given values now: after the merge with the defaults, the two cannot be told apart.
# Snakemake lists the command line's files first, although it merges them last.
given = deepcopy(config)
files = sorted(workflow.configfiles, key=workflow.overwrite_configfiles.__contains__)


configfile: DEFAULTS


report: "../report/workflow.rst"


if not given:  # a module without `config:` has only now received the command line's values
    given, files = config, [DEFAULTS, *workflow.overwrite_configfiles]

# `load_settings` reads the files again, because the paths in each file are relative to its folder.
# It checks each file with Snakemake's `validate()`, against schemas/config.schema.yaml.
try:
    require_plain_interpreter()
    plan = Plan(load_settings(DEFAULTS, *given_configuration(given, files)))
except InputError as error:
    print(f"cutdg: {error}", file=sys.stderr)
    sys.exit(2)
for warning in plan.settings["warnings"]:
    logger.warning(f"cutdg: warning: {warning}")

RESULTS, OUTPUT = plan.results, plan.output
STARTED = Path(RESULTS, "started")
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")


wildcard_constraints:
    study="[a-z0-9_]+",
    batch="[a-z0-9_]+(-[A-Za-z0-9_]+)?",
    scope="all|paper|extras|studies|drift",


onstart:
    STARTED.parent.mkdir(parents=True, exist_ok=True)
    STARTED.touch()
    begin_run()


onsuccess:
    end_run()
    started = STARTED.stat().st_mtime
    STARTED.unlink()
    guard_loose_tables(plan, started, logger)


onerror:
    end_run()
    STARTED.unlink(missing_ok=True)


def shown_at_end(target):
    """Return an empty input that tells the progress display to end with the target's summary."""

    def announce(wildcards):
        path = f"{RESULTS}/summary/{target}.txt"
        logger.info(f"The summary goes to {path}", extra={"summary": Path(path).resolve()})
        return []

    return announce


def code_digest(script, *others):
    """A digest of a script, of the modules that it imports, and of other files."""
    return source_digest([*sources(script), *others])


def mesh_code_digest(wildcards):
    """Refining a mesh runs every stage, so it depends on the code of all of them."""
    is_adaptive = plan.batch(wildcards).is_adaptive
    return code_digest("mesh", *(sources("pipeline/adapting") if is_adaptive else []))


def method_digest(wildcards):
    """A digest of a batch's method, if it has one, and of the whole package, which it may use."""
    files = plan.method_files(wildcards)
    return digest(files) + source_digest(sorted(ROOT.glob("cutdg/**/*.py"))) if files else ""


def level_set_digest(wildcards):
    return digest(plan.level_set_files(wildcards))


def figure_files_of(wildcards):
    """The files that a figure reads besides results: printed values, or its problem's files."""
    figure = plan.figures[wildcards.name]
    return [figure["printed"]] if "printed" in figure else problem_files(figure.get("keys"))


def figure_digest(wildcards):
    return digest(figure_files_of(wildcards))


def literal(path):
    """Keep Snakemake from reading the braces in a path as a wildcard."""
    return path.replace("{", "{{").replace("}", "}}")


def batch_file(stage, suffix):
    return f"{RESULTS}/{stage}/{{study}}/{{batch}}.{suffix}"


def geometry_of(wildcards):
    """A batch's parameters without β, γ or data, so that changing those reruns no geometry."""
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


def priority_of(wildcards):
    return requests.priority(plan.studies[wildcards.study], wildcards.batch)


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
    """For each batch of a study: its shifts, its cases' labels, and its number of files."""
    study = plan.studies[wildcards.study]
    return json.dumps(
        [
            (batch.shifts, [case["columns"] for case in batch.cases], len(study.rules(name)))
            for name, batch in study.batches.items()
        ]
    )


def tables_of(wildcards):
    return plan.tables(plan.figures[wildcards.name]["panels"])


def tables_in(scope):
    return [plan.table(name) for name in plan.studies_for(scope)]


def references_in(scope):
    return json.dumps({name: asdict(plan.reference(name)) for name in plan.studies_for(scope)})


def accepted_digest(scope):
    return digest(path for name in plan.studies_for(scope) for path in plan.accepted_files(name))
