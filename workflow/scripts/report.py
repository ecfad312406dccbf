"""Write the verdict, with every figure and table, as Markdown and as one HTML file."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import jinja2
from pipeline.frames import read_csv
from pipeline.jobs import read_json, run, write_text
from pipeline.provenance import provenance
from pipeline.summary import OUTCOMES, outcome, run_notes, tallies_by_group, tally
from pipeline.table_text import cell, heading


def section(
    name: str, figure: dict[str, Any], claims: list[dict[str, Any]], folder: Path
) -> dict[str, Any]:
    own = [claim for claim in claims if claim["figure"] == name]
    entry = figure | {"name": name, "anchor": name.replace("/", "-"), "claims": own}
    entry["studies"] = list(dict.fromkeys(panel["study"] for panel in figure["panels"]))
    is_picture = figure["kind"] not in ("plot", "table")
    entry["script"] = f"workflow/scripts/{'pictures/' * is_picture}{figure['kind']}.py"
    entry["tally"] = tally([check for claim in own for check in claim["checks"]])
    if figure["kind"] != "table":
        entry["format"] = "gif" if figure["kind"] == "animation" else "png"
        image = (folder / f"{name}.{entry['format']}").read_bytes()
        return entry | {"image": base64.b64encode(image).decode()}
    table = read_csv(folder / f"{name}.csv")
    rows = [list(map(cell, table.columns, row)) for row in table.itertuples(index=False)]
    return entry | {"headings": [heading(column) for column in table.columns], "rows": rows}


def main(job: Any) -> None:
    verdicts, folder = read_json(job.input.verdicts), Path(job.output.page).parent
    claims, studies = verdicts["claims"], read_json(job.input.drift)["studies"]
    for claim in claims:
        for check in claim["checks"]:
            check["outcome"] = outcome(check)
        claim["tally"] = tally(claim["checks"])
        claim["reason"] = max((check["known"] for check in claim["checks"]), default="")
    context = {
        "title": job.params.title,
        "with_paper": job.params.with_paper,
        "outcomes": OUTCOMES,
        "tallies": tallies_by_group(claims),
        "altered": [name for name, study in studies.items() if study["altered"]],
        "notes": [[line.strip() for line in lines] for lines in run_notes(studies)],
        "differing": [claim for claim in claims if claim["tally"].keys() & {"known", "unexpected"}],
        "sections": {
            name: section(name, figure, claims, folder)
            for name, figure in json.loads(job.params.figures).items()
        },
        "provenance": provenance(
            Path(job.params.root), Path(job.input.verdicts).parent, verdicts["solvers"]
        ),
    }
    options: dict[str, Any] = {
        "trim_blocks": True,
        "lstrip_blocks": True,
        "undefined": jinja2.StrictUndefined,
    }
    html = jinja2.Environment(autoescape=True, **options)
    markdown = jinja2.Environment(
        finalize=lambda value: re.sub(r"([\\`*\[\]<>|$&]|\b_)", r"\\\1", str(value)), **options
    )
    for environment, template, path in (
        (html, job.input.page, job.output.page),
        (markdown, job.input.readme, job.output.readme),
    ):
        write_text(
            path,
            environment.from_string(Path(template).read_text(encoding="utf-8")).render(context),
        )


run(main, globals())
