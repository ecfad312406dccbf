"""An estimate of ‖κ^½ ∇(u − u_h)‖ / ‖κ^½ ∇u_h‖, and of where that error lies.

It sums u_h's residuals, and the energy that the penalties hold: they show what the space cannot
do in gaps and at corners, where polynomials on the cells leave only small residuals.
"""

import math
from dataclasses import dataclass

import numpy as np

from cutdg._runtime.arrays import Floats, across
from cutdg._runtime.notices import first_place, muted, warn
from cutdg.assembly.space import BrokenSpace
from cutdg.diffusion.estimator.mismatches import on_surfaces
from cutdg.diffusion.estimator.residuals import Residuals
from cutdg.diffusion.problem import PAPERS_BETA, Problem
from cutdg.diffusion.system import System
from cutdg.forms.ghost.penalties import StabilisedSpace

# An integral or a flux is off by up to five times the estimate's square; below this, by under 5%.
DOUBTFUL = 0.12
# As shares of u's range and of max |u|: a u that varies less than this from cell to cell is a
# constant, of which the solver's noise or rounding would be all the energy and all the error.
_NOISE, _ROUNDING = 1e-7, 1e-12


@dataclass(frozen=True)
class Estimate:
    """``squares`` has each owned element's part of ``value``²."""

    value: float
    squares: Floats

    @property
    def shares(self) -> Floats:
        return self.squares / (self.value**2 or 1)


def estimate_error(
    problem: Problem, space: BrokenSpace, system: System, coefficients: Floats, energy: float
) -> Estimate:
    """Estimate the error of the solution of ``system``, which has this ``energy`` on all ranks."""
    elements, ranks, k = space.elements, space.ranks, space.basis.order
    raised = np.ones(len(elements)) if system.raised is None else system.raised
    V = StabilisedSpace(problem, space)
    with muted():  # assembly has warned already
        V.prepare()
    residuals = Residuals(V, elements.extended(coefficients, ranks), raised)
    slopes, values = residuals.on_faces()
    fluxes, boundary_values, moved = on_surfaces(residuals)
    # The theory leaves these weights open. They put the estimate above the error of a smooth
    # solution by about as much as it is below the error at a corner.
    squares = (
        residuals.in_cells() / (8 * k * (k + 1))
        + (slopes + 2 * fluxes) / (6 * math.sqrt(k))
        + (values + boundary_values) * PAPERS_BETA / 2
        + _ghost_energies(residuals) / 4
        + moved / 2
    )
    # Where weights cancel, so may a sum of squares that is zero to rounding.
    squares = np.abs(squares[slice(*elements.owned)])
    noise = _energy_of_noise(residuals)
    squares *= max(energy, ranks.sum(float(squares.sum()))) > noise
    scale = max(energy, noise, np.finfo(float).tiny)
    squares = np.maximum(squares, _misdrawn(residuals, scale)).clip(max=1e100 * scale) / scale
    return Estimate(math.sqrt(ranks.sum(float(squares.sum()))), squares)


def check_estimate(problem: Problem, space: BrokenSpace, estimate: Estimate) -> None:
    """Refinement has its own warning."""
    if estimate.value > DOUBTFUL and not problem.refinement:
        size = f"{estimate.value:.0%}" if estimate.value < 1 else "100% or more"
        warn(
            f"the mesh does not resolve the solution: the error in its gradient is estimated at "
            f"{size}, and is largest near {worst_place(space, estimate)}; --error-bars shows what "
            "that does to the answers, and 'precision: 0.01' or 'accuracy: 0.05' refines the mesh",
            space.ranks,
        )


def worst_place(space: BrokenSpace, estimate: Estimate) -> str:
    """Of the elements that tie by symmetry, name the first, on any number of ranks."""
    largest = max(space.ranks.gather(float(estimate.squares.max(initial=0))))
    worst = np.flatnonzero(estimate.squares >= 0.999 * largest) + space.elements.owned[0]
    cut, whole = space.geometry.cut_cells, worst[~space.elements.is_cut[worst]]
    middles = cut.points[cut.middles[np.isin(cut.owners[:, 0], worst)]]
    centres = space.geometry.background.vertices(space.elements.cells[whole]).mean(axis=1)
    return first_place(np.vstack([middles, centres]), space.ranks)


def _ghost_energies(residuals: Residuals) -> Floats:
    """Return g_h(u_h, u_h). Two elements share a face's part; a larger patch's is its centre's."""
    terms = residuals.V.ghost_penalty().terms
    sharing = 1 if residuals.problem.ghost_penalty.reach > 1 else 2
    return residuals.summed(
        (term.owners[:, :sharing], term.energies(residuals.coefficients)) for term in terms
    )


def _energy_of_noise(residuals: Residuals) -> float:
    space, mesh = residuals.space, residuals.space.geometry.background
    own = slice(*space.elements.owned)
    means = across(np.add, residuals.coefficients[own]) / space.basis.size
    size = means[~space.elements.is_cut[own]]
    size = size if space.ranks.sum(len(size)) else means
    ends = np.concatenate(space.ranks.gather([size.min(), size.max()] if len(size) else []))
    noise = _NOISE * np.ptp(ends) + _ROUNDING * np.abs(ends).max()
    poorest = min(space.ranks.gather(float(residuals.V.kappa.min(initial=np.inf))))
    per_square = space.geometry.cell_volumes[own] / (mesh.spacing.min() * space.scales[own]) ** 2
    return poorest * float(noise) ** 2 * space.ranks.sum(float(per_square.sum()))


def _misdrawn(residuals: Residuals, energy: float) -> Floats | float:
    """What a lost feature would do is unknown, so its cells share an error as large as u_h."""
    space, cells = residuals.space, residuals.space.geometry.misdrawn
    is_lost = np.isin(
        space.elements.cells[slice(*space.elements.owned)], [] if cells is None else cells
    )
    return is_lost * energy / max(space.ranks.sum(int(is_lost.sum())), 1)
