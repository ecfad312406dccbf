"""A run's outcome in words: the verdict on the claims, the drift of the numbers, and warnings."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

REPRODUCED, DIFFERS, NOT_CHECKED = "reproduced", "differs", "not checked at this size"
SAME, DRIFTED, CHANGED, UNGUARDED = "same", "drifted", "changed", "unguarded"
# From worst to best: a claim or a figure is as good as its worst check.
OUTCOMES = {
    "unexpected": "differs, unexpectedly",
    "known": "differs, as known",
    "reproduced": REPRODUCED,
    "unchecked": NOT_CHECKED,
}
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
    return "reproduced" if check["verdict"] == REPRODUCED else "unchecked"


def tally(checks: list[dict[str, str]]) -> dict[str, int]:
    counts = Counter(map(outcome, checks))
    return {name: counts[name] for name in OUTCOMES if counts[name]}


def verdict_lines(claims: list[dict[str, Any]]) -> list[str]:
    """Count the checks, and name the claims that differ."""
    if not (counts := tally([check for claim in claims for check in claim["checks"]])):
        return []
    words = "; ".join(f"{OUTCOMES[name]}: {count}" for name, count in counts.items())
    lines = [f"Verdict: {sum(counts.values())} checks ({words})."]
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


def warning_lines(studies: dict[str, dict[str, Any]]) -> list[str]:
    lines = [
        f"  {name}, in {len(texts)} of its cases; the first: {texts[0]}"
        for name, study in studies.items()
        if (texts := study.get("warnings"))
    ]
    return ["Warnings, which the studies' tables have in full:", *lines] if lines else []


def _studies(count: int) -> str:
    return f"{count} {'study' if count == 1 else 'studies'}"
