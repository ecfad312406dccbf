"""The ``cutdg`` command line."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from cutdg import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a subcommand. The status is 2 for bad input and 1 for a solve that failed."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["reproduce"]:
        from cutdg.cli.reproduce import reproduce

        return reproduce(arguments[1:])
    options = _parser().parse_args(arguments)
    from cutdg.cli.console import run

    if options.command == "assess":
        from cutdg.cli.assess import assess_penalty

        return run(assess_penalty, options)
    if options.command == "new":
        from cutdg.cli.new import write_project

        return run(write_project, options)
    from cutdg.cli.solve import solve_file

    return run(solve_file, options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="cutdg", description="Cut discontinuous Galerkin solver.")
    parser.add_argument("--version", action="version", version=f"cutdg {__version__}")
    commands = parser.add_subparsers(
        dest="command", required=True, metavar="{solve,assess,new,reproduce}"
    )
    solve = commands.add_parser("solve", help="solve the problem in a YAML file")
    solve.add_argument("file", type=Path, help="the problem file")
    solve.add_argument("--json", action="store_true", help="print one JSON object, not a summary")
    solve.add_argument("--condition", action="store_true", help="estimate the condition number")
    solve.add_argument(
        "--error-bars", action="store_true", help="say how far each answer may be off"
    )
    solve.add_argument(
        "--output", type=Path, metavar="FILE.vtu", help="write the solution for ParaView"
    )
    solve.add_argument(
        "--plot",
        nargs="?",
        const=True,
        type=Path,
        metavar="FILE.png",
        help="draw the solution (default: the problem's name, in the current folder)",
    )
    solve.add_argument("--quiet", action="store_true", help="show no progress")
    assess = commands.add_parser("assess", help="test a ghost penalty for the paper's EP1 to EP4")
    assess.add_argument(
        "file",
        type=Path,
        help="a Python file with ghost_penalty(V), which is run; or a built-in kind",
    )
    assess.add_argument("--order", type=int, choices=(1, 2, 3), default=1)
    assess.add_argument("--dimension", type=int, choices=(2, 3), default=2)
    assess.add_argument("--json", action="store_true", help="print one JSON object, not a summary")
    assess.add_argument(
        "--plot", type=Path, metavar="FILE.png", help="the figure (default: NAME_report_card.png)"
    )
    assess.add_argument("--quiet", action="store_true", help="show no progress")
    new = commands.add_parser("new", help="write a small project with a method and a study")
    new.add_argument("file", type=Path, metavar="FOLDER", help="where to write it")
    commands.add_parser("reproduce", help="run the paper's workflow; takes Snakemake's arguments")
    return parser
