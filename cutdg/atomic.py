"""Write a file so that it appears under its name only when it is complete."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Provide a scratch path that replaces ``path`` if, and only if, the block succeeds."""
    path = Path(path)
    # A fixed name, so that the next attempt overwrites what a killed one left.
    scratch = path.with_name(f".{path.stem}.partial{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
