"""A run's outcome in words: the verdict on the claims, the drift of the numbers, and warnings."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

REPRODUCED, DIFFERS, NOT_CHECKED = "reproduced", "differs", "not checked at this size"
NOT_COUNTED = "not the paper's set-up"
SAME, DRIFTED, CHANGED, UNGUARDED = "same", "drifted", "changed", "unguarded"
# From worst to best: a claim or a figure is as good as its worst check.
OUTCOMES = {
    "unexpected": "differs, unexpectedly",
    "known": "differs, as known",
    "reproduced": REPRODUCED,
    "unchecked": NOT_CHECKED,
    "uncounted": NOT_COUNTED,
}
# Claims are counted separately for the paper, the extras and the user.
GROUPS = {"paper": "of the paper", "extras": "of the extras", "own": "of your own"}
_FINDINGS_SHOWN = 25


@dataclass(frozen=True)
class Comparison:
    """A study's status, how many numbers were compared, and a line for each drifted column."""

    status: str
    count: int = 0
    findings: list[str] = field(default_factory=list)


def outcome(check: dict[str, str]) -> str:
    if check["verdict"] == DIFFERS:
        return "known" if check["known"] else "unexpected"
    return next(name for name, words in OUTCOMES.items() if words == check["verdict"])


def tally(checks: list[dict[str, str]]) -> dict[str, int]:
    counts = Counter(map(outcome, checks))
    return {name: counts[name] for name in OUTCOMES if counts[name]}


def tallies_by_group(claims: list[dict[str, Any]]) -> dict[str, dict[str, int]]:
    """Count the outcomes of the counted checks, keyed by the description of their group."""
    tallies = {}
    for group, words in GROUPS.items():
        checks = [check for claim in claims if claim["group"] == group for check in claim["checks"]]
        if counts := tally([check for check in checks if outcome(check) != "uncounted"]):
            tallies[words] = counts
    return tallies


def verdict_lines(claims: list[dict[str, Any]]) -> list[str]:
    """Count the checks, and name the claims that differ."""
    lines = []
    for group, counts in tallies_by_group(claims).items():
        words = "; ".join(f"{OUTCOMES[name]}: {count}" for name, count in counts.items())
        lines.append(f"Verdict: {sum(counts.values())} checks {group} ({words}).")
    lines += [
        f"  differs, as known: {claim['statement']}"
        for claim in claims
        if "known" in tally(claim["checks"])
    ]
    lines += [
        "  {}: {subject}: got {ours}, expected {criterion}".format(claim["name"], **check)
        for claim in claims
        for check in claim["checks"]
        if outcome(check) == "unexpected"
    ]
    return lines


def with_status(studies: dict[str, dict[str, Any]], status: str) -> list[str]:
    return [name for name, study in studies.items() if study["status"] == status]


def run_notes(studies: dict[str, dict[str, Any]]) -> list[list[str]]:
    """Return the notes on a run's studies. Each note is a heading followed by further lines."""
    notes = _altered_lines, drift_lines, _solver_lines, _warning_lines
    return [lines for note in notes if (lines := note(studies))]


def _altered_lines(studies: dict[str, dict[str, Any]]) -> list[str]:
    if not (names := [name for name, study in studies.items() if study["altered"]]):
        return []
    return [
        f"This is {NOT_COUNTED}: the settings of {', '.join(names)} are not the accepted ones.",
        "  Their figures and tables are not the paper's, and their checks are not counted.",
    ]


def _solver_lines(studies: dict[str, dict[str, Any]]) -> list[str]:
    count = sum(any("scipy" in name for name in study["solvers"]) for study in studies.values())
    return [f"Solved with SciPy, not with PETSc: {_studies(count)}."] if count else []


def drift_lines(studies: dict[str, dict[str, Any]]) -> list[str]:
    """Name every drifted study and column; where there are many, leave out the values."""
    drifted, same = with_status(studies, DRIFTED), with_status(studies, SAME)
    count = sum(study["count"] for study in studies.values())
    if drifted:
        lines = [f"Drift: in {len(drifted)} of {_studies(len(drifted) + len(same))}."]
    elif same:
        lines = [f"Drift: none in {count:,} numbers of {_studies(len(same))}."]
    else:
        lines = ["Drift: nothing to compare."]
    brief = sum(len(study["findings"]) for study in studies.values()) > _FINDINGS_SHOWN
    for name in drifted:
        findings = studies[name]["findings"]
        if brief and len(findings) > 1:
            others = ", ".join(finding.partition(":")[0] for finding in findings[1:])
            findings = [f"{findings[0]}; also {others}"]
        lines += [f"  {name}: {finding}" for finding in findings]
    for status, words in ((CHANGED, "changed settings"), (UNGUARDED, "no accepted numbers")):
        if names := with_status(studies, status):
            lines.append(f"  {words}, so not compared: {', '.join(names)}")
    if drifted:
        lines.append(
            "  If the new numbers are right, run the target 'accept' with the same options."
        )
    return lines


def _warning_lines(studies: dict[str, dict[str, Any]]) -> list[str]:
    lines = [
        f"  {name}, in {len(texts)} of its cases; the first: {texts[0]}"
        for name, study in studies.items()
        if (texts := study.get("warnings"))
    ]
    return ["Warnings, which the studies' tables have in full:", *lines] if lines else []


def _studies(count: int) -> str:
    return f"{count} {'study' if count == 1 else 'studies'}"
