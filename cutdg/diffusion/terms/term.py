"""The interface of a term of the diffusion problem, and the `Method` that terms are given.

Assembly, the error estimate, the norms, the answers and the safeguards all sum over the terms. A
new term overrides only the methods that apply to it, and is listed in ``registry.py`` or given as
``Problem(terms=[...])``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cutdg._runtime.arrays import Floats
from cutdg.diffusion.conductivity import Conductivity
from cutdg.diffusion.keys import Given
from cutdg.diffusion.regions import Data, Place, Regions
from cutdg.expressions.expression import ZERO, Expression
from cutdg.expressions.field import Field
from cutdg.fem import PAPERS_BETA, At, CutMesh, Matrix, Region, Solution, Space, first
from cutdg.mesh.selection import Selection

# The coefficient of each derivative of u, keyed by the derivative's axes: () for u itself, and
# ``None`` for the part without u.
StrongForm = dict[tuple[int, ...] | None, Expression]

# Where the estimate divides by κ, it takes at least this fraction of the element's κ.
_FAINT = 1e-2


@dataclass
class Method:
    """The space, the regions and the parameters of the paper's method on one cut mesh.

    Attributes
    ----------
    exact, exact_jet
        Each material's exact solution, alone and with its gradient; empty if there is none.
    is_interpolated
        Whether f, g and g_D are replaced by their nodal interpolants.
    is_weak
        Whether the ghost penalty is so weak that each cut element needs its own β, as ``local`` is.
    beta_factors
        The factor on each element's β, or ``None`` if the safeguards have changed none.
    element_kappa
        A function of ``at`` that gives the κ of each side's element.
    element_volume, interface_area
        Functions of ``at`` for the weights ``cut_volume``: each element's physical volume, and the
        area of the interfaces on which it is the first element.
    """

    V: Space
    regions: Regions
    exact: tuple[Field, ...]
    exact_jet: tuple[Field, ...]
    beta: float
    interface_weights: str
    is_interpolated: bool
    is_weak: bool
    beta_factors: Floats | None = None

    @property
    def conductivity(self) -> Conductivity:
        return self.regions.conductivity

    def data(self, fields: Sequence[Field], at: At, side: int = 0) -> Any:
        """Return one side's f, g or g_D, or its nodal interpolant if the problem asks for that."""
        return at.evaluate(fields, side, self.is_interpolated)

    def exact_flux(self, at: At) -> Any:
        """Return n·κ∇u of the exact solution on each side, or zero if there is none."""
        return (
            self.conductivity.normal_flux(at.evaluate(self.exact_jet)[1:], at) if self.exact else 0
        )

    def penalty(self, at: At) -> Any:
        """Return n·An β / h on each side, where κA is the conductivity."""
        return self._penalties(at) * (self.conductivity.across(at) * self.sign(at))

    def sign(self, at: At) -> Any:
        """Return the sign of the quadrature weight under a weak ghost penalty, and otherwise 1.

        A penalty times this factor is positive at every point. A negative weight cancels against a
        neighbour's only if the ghost penalty ties the two elements strongly.
        """
        return at.sign if self.is_weak else 1.0

    def factor(self, at: At) -> Any:
        """Return the factor on β on each side."""
        return 1.0 if self._factors is None else self._factors(at)

    def normal_kappa(self, at: At) -> Any:
        """Return n·κn on each side, kept above zero so that one can divide by it."""
        kappa = np.maximum(self.conductivity.kappa(at), _FAINT * self.element_kappa(at))
        return kappa * self.conductivity.across(at)

    def weak_kappa(self, at: At) -> Any:
        """Return the κ by which a residual of the flux is divided: n·κn, or less for a tensor."""
        across = self.conductivity.across(at)
        return self.normal_kappa(at) * (self.weak_across(at) / across)

    def weak_across(self, at: At) -> Any:
        """Return n·An, capped by the element's `Conductivity.weak_shares`."""
        across = self.conductivity.across(at)
        return across if self._weak_shares is None else np.minimum(across, self._weak_shares(at))

    def geometric_error(self, at: At, h: Any) -> tuple[Any, Any] | None:
        """Return the step to the true Γ and the length over which it varies; ``None`` if exact."""
        mesh = self.V.mesh
        steps = None if mesh.follows_level_sets else at.to_surface(h)
        return None if steps is None else (steps, mesh.lattice_spacing or h)

    def estimated(self, form: Any, region: Region, uh: Solution) -> Floats:
        """Return each element's integral of a residual ``form(w, at)``."""
        return self.V.integral(form, region, uh, per_element=True, rough=True)

    @property
    def flux_weight(self) -> float:
        """The estimate's weight on h/κ ‖[κ ∂ₙu_h]‖². The weight on κ/h ‖[u_h]‖² is `value_weight`.

        The theory leaves the weights open. With these, the estimate exceeds the error of a smooth
        solution by about the factor by which it falls short at a corner.
        """
        return 1 / (6 * self.V.order**0.5)

    value_weight: ClassVar[float] = PAPERS_BETA / 2

    def __post_init__(self) -> None:
        """Create the functions of ``at`` now, since all ranks must do so together."""
        mesh, shares = self.V.mesh, self.regions.weak_shares
        factors = 1 if self.beta_factors is None else self.beta_factors
        self.element_kappa = mesh.piecewise(self.regions.kappa)
        self._penalties = mesh.piecewise(self.beta * factors / mesh.elements.h)
        self._factors = None if self.beta_factors is None else mesh.piecewise(self.beta_factors)
        self._weak_shares = None if shares is None else mesh.piecewise(shares)
        if self.interface_weights == "cut_volume":
            areas = self.V.vector(lambda v, at: first(v.value), mesh.region("interfaces"))
            self.interface_area = mesh.piecewise(areas.reshape(self.V.shape).sum(axis=1))
            self.element_volume = mesh.piecewise(mesh.elements.volume)


class Term:
    """One summand of the equation, or one condition. Its matrix must be symmetric.

    Attributes
    ----------
    keys, material_keys
        The keys that the term reads in a problem, and in an entry of ``materials``.
    flow, name
        If heat passes through the term: the kind of heat flow, and its name in the result. The flow
        is the term's contribution to the equation for v = 1.
    selection
        For a condition, the part of the boundary on which it holds.
    fixes_constants
        Whether the matrix is non-zero on constants, and so determines the constant in u.
    is_essential
        Whether the term prescribes the value of u by Nitsche's method.
    joins_materials
        Whether the matrix couples the elements of two materials.
    """

    keys: ClassVar[tuple[str, ...]] = ()
    material_keys: ClassVar[tuple[str, ...]] = ()
    flow: str | None = None
    name = ""
    selection: Selection | None = None
    fixes_constants = is_essential = joins_materials = False

    @classmethod
    def read(cls, given: Given, earlier: Sequence["Term"]) -> Sequence["Term"]:
        """Return the terms of this kind that a problem's keys ask for."""
        raise NotImplementedError

    @property
    def is_reported(self) -> bool:
        """Whether the result reports the term's heat flow even if its region is empty."""
        return bool(self.name)

    @property
    def may_fix_weakly(self) -> bool:
        """Whether the term may alone fix a body's constant, and be far weaker than conduction."""
        return self.fixes_constants and not self.is_essential

    @property
    def is_covered_by_proof(self) -> bool:
        """Whether the paper's β suffices for the term, except on thin, sharp or stretched cuts."""
        return True

    def strong_form(self, material: int) -> StrongForm:
        """Return the term's summand of the equation Σ terms = 0 in a material.

        The sum gives the derived source, and the residual in the cells for the error estimate.
        """
        return {}

    def cell_data(self) -> Data:
        """Return the coefficients whose narrow peaks need finer quadrature in the cells.

        Each coefficient is a tuple with one field for each material.
        """
        return []

    def interface_data(self, regions: Regions) -> Data:
        """Return the coefficients whose narrow peaks need finer quadrature on the interfaces."""
        return []

    def placed(self, mesh: CutMesh, place: Place) -> Place:
        """Check the place that `selection` has selected, and return the place to integrate on."""
        return place

    def validate(self, material: int, points: Floats) -> None:
        """Raise `InputError` if the term's data are not valid at some points inside a material."""

    def check(self, method: Method) -> None:
        """Refuse or warn of data that do not suit the cut mesh."""

    def is_present(self, method: Method) -> bool:
        """Return whether the term's region is non-empty on this mesh."""
        return True

    def matrix(self, method: Method) -> Matrix | None:
        """Return the term's contribution to a_h."""
        return None

    def load(self, method: Method) -> Floats | None:
        """Return the term's contribution to l_h."""
        return None

    def inner_flow(self, method: Method) -> tuple[float, Floats] | None:
        """Return c and w such that c − w·u is the heat through the term inside the domain."""
        return None

    def traces(self, method: Method) -> list[tuple[Any, Any]]:
        """Return the forms ω (∂ₙu)² that the term's penalty must dominate, with their regions."""
        return []

    def weak_links(self, method: Method) -> Matrix | None:
        """Return a matrix that couples the elements between which the term almost insulates."""
        return None

    def load_errors(self, method: Method, loads: Floats) -> Floats | float:
        """Estimate each element's quadrature error in its load, given the loads' magnitudes."""
        return 0.0

    def interface_source(self, method: Method, value: Any, at: At) -> tuple[Any, Any]:
        """Return g − α u and α, if the term prescribes [κ ∂ₙu] = g − α u on an interface."""
        return 0, 0

    def estimate(self, method: Method, uh: Solution, terms: Sequence["Term"]) -> Floats | float:
        """Return each element's squared error estimate from the term's residuals on faces."""
        return 0.0

    def mismatches(self, method: Method) -> list[tuple[Any, Region]]:
        """Return a form and its region for each value of u that the term imposes by a penalty.

        Each ``form(w, at)`` returns three values: w minus the prescribed value; the fraction, from
        0 to 1, to which the penalty imposes that value; and n·κn.
        """
        return []

    def energy(self, method: Method, gradient: Any, at: At) -> Any:
        """Return the term's integrand in ``energy`` and in the energy norm, or ``None``."""
        return None


def summed_strong_forms(terms: Sequence[Term], material: int) -> StrongForm:
    """Return the left-hand side of the equation Σ terms = 0 in a material."""
    total: StrongForm = {}
    for term in terms:
        for axes, coefficient in term.strong_form(material).items():
            total[axes] = total.get(axes, ZERO) + coefficient
    return total
