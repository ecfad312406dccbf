"""A discrete solution that can be drawn, and written for ParaView."""

from pathlib import Path

from cutdg.analysis.function import DiscreteFunction


class Solution(DiscreteFunction):
    """u_h, as ``result.solution`` and ``V.solve`` give it. Call it on points for its values."""

    def write_vtu(self, path: str | Path) -> None:
        """Write it on the physical domain, for ParaView."""
        from cutdg.io.grid import write_vtu  # VTK is slow to load

        write_vtu(self, Path(path))

    def plot(self, path: str | Path) -> None:
        """Draw it to a PNG file, with no display needed."""
        from cutdg.io.picture import draw_solution

        draw_solution(self, Path(path))
