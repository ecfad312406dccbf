"""Let Snakemake start scripts wherever the interpreter is installed."""

import os
import shlex
import sys


def make_shell_safe() -> None:
    """Snakemake puts ``sys.executable`` into commands unquoted, which a space in it breaks."""
    if shlex.quote(sys.executable) != sys.executable:
        folder, sys.executable = os.path.split(sys.executable)
        os.environ["PATH"] = os.pathsep.join([folder, os.environ["PATH"]])
