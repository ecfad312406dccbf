"""``cutdg assess``: a report card for a ghost penalty. No other command runs a user's Python."""

import json
import runpy
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from cutdg._runtime.messages import canonical, quoted
from cutdg.cli.console import check_target, messages, stdout_to_stderr
from cutdg.exceptions import InputError
from cutdg.fem.penalties import PENALTY_KINDS

_PROPERTIES = {
    "ep1": "extends the H1 seminorm",
    "ep2": "is weakly consistent",
    "ep3": "extends the L2 norm",
    "ep4": "has an inverse estimate",
}
_VERDICTS = {True: "holds", False: "FAILS", None: "undecided"}


def assess_penalty(options: Namespace, comm: Any) -> None:
    """Run ``cutdg assess``: print the verdicts, and draw the report card."""
    from cutdg.diffusion.assessment import assess
    from cutdg.io.report_card import draw_report_card

    if comm is not None:
        raise InputError("assess runs on one rank; run it without mpiexec")
    name = options.file.stem
    picture = options.plot or Path(f"{name}_report_card.png")
    check_target("--plot", picture, ".png")
    with messages(not options.quiet), stdout_to_stderr(), redirect_stdout(sys.stderr):
        is_built_in = canonical(options.file) in PENALTY_KINDS
        penalty = canonical(options.file) if is_built_in else _users_function(options.file)
        report = assess(penalty, options.order, options.dimension)
    draw_report_card(report, name, picture)
    print(json.dumps(report) if options.json else _readable(report, picture), flush=True)


def _users_function(path: Path) -> Callable[..., Any]:
    """Run a user's file, and return its function ``ghost_penalty``."""
    if not path.is_file():
        raise InputError(
            f"{quoted(str(path))} is neither a file nor one of {', '.join(PENALTY_KINDS)}"
        )

    def blamed(function: Callable[..., Any], argument: Any) -> Any:
        """Call a function; raise any error as an `InputError` that names the user's line."""
        try:
            return function(argument)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(path)]
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(
                f"{path}{f', line {lines[-1]}' if lines else ''}: {kind}{error}"
            ) from None

    sys.path.insert(
        0, str(path.parent.resolve())
    )  # as for a script, which may import its neighbours
    function = blamed(runpy.run_path, str(path)).get("ghost_penalty")
    if not callable(function):
        raise InputError(f"{path}: it must define the function ghost_penalty(V)")
    return lambda V: blamed(function, V)


def _readable(report: dict[str, Any], picture: Path) -> str:
    def both(pick: Callable[[Any], str]) -> str:
        return f"{pick(report['numbers'])} (g¹: {pick(report['reference'])})"

    def rate(column: str) -> str:
        return both(lambda own: "none" if (r := own["rates"][column]) is None else f"{r:.2f}")

    def constant(name: str) -> str:
        def largest(own: Any) -> str:
            values = own["slivers"][name] + own["sizes"][name]
            if own["slivers"][name][-1] is None:
                return "the limit of double precision"
            return f"{max(value for value in values if value is not None):.3g}"

        return both(largest)

    def extent(own: Any) -> str:
        return f"{min(own['sweep']['condition']):.3g} to {max(own['sweep']['condition']):.3g}"

    verdicts = {name: _VERDICTS[report[name]] for name in _PROPERTIES}
    width = max(map(len, verdicts.values()))
    lines = [
        f"{name.upper()} {verdicts[name]:<{width}}  {meaning:<24} "
        + (f"rate {rate(name)}" if name == "ep2" else f"constant up to {constant(name)}")
        for name, meaning in _PROPERTIES.items()
    ]
    lines += [
        f"order {report['order']} in {report['dimension']}D; for EP1 and EP3 the penalty is "
        f"multiplied by {report['numbers']['scale']:.3g}, to the size of g¹",
        f"rate of the H1 error  {rate('error_h1')}",
        f"rate of the L2 error  {rate('error_l2')}",
        f"condition number      {both(extent)}",
        f"written               {picture}",
    ]
    return "\n".join(lines)
