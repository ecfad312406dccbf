"""What a term of the problem provides, and what the method provides it with.

Assembly, the error estimate, the norms, the answers and the safeguards all sum over the terms. A
new one overrides only what it has, and is listed in ``registry.py`` or given as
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

# The coefficient of each derivative of u, named by its axes. ``None`` names the part without u.
StrongForm = dict[tuple[int, ...] | None, Expression]

# The share of its element's κ below which κ at a point counts as vanishing.
_FAINT = 1e-2


@dataclass
class Method:
    """The paper's method on one cut mesh.

    Attributes
    ----------
    exact, exact_jet
        Each material's exact solution, alone and with its gradient; or none.
    is_interpolated
        Whether f, g and g_D are replaced by their nodal interpolants.
    is_weak
        Whether the ghost penalty is one that leaves each cut element a β of its own.
    raised
        The factor on each element's β, if the safeguards have changed any.
    element_kappa, element_volume, interface_area
        As functions of ``at``: each side's κ; and for weights by cut volume, its physical volume
        and the area of the interfaces on which it is the first element.
    """

    V: Space
    regions: Regions
    exact: tuple[Field, ...]
    exact_jet: tuple[Field, ...]
    beta: float
    interface_weights: str
    is_interpolated: bool
    is_weak: bool
    raised: Floats | None = None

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
        """Return the factor that makes a penalty's quadrature weights positive, where it must.

        A negative weight cancels against a neighbour's only if the ghost penalty ties the two.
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
        """Return n·An, but no more than the element's share of κ for residuals."""
        across = self.conductivity.across(at)
        return across if self._weak_shares is None else np.minimum(across, self._weak_shares(at))

    def geometric_error(self, at: At, h: Any) -> tuple[Any, Any] | None:
        """Return the step to the true Γ, and the length over which it varies; or ``None``."""
        mesh = self.V.mesh
        steps = None if mesh.follows_level_sets else at.to_surface(h)
        return None if steps is None else (steps, mesh.lattice_spacing or h)

    def estimated(self, form: Any, region: Region, uh: Solution) -> Floats:
        """Return each element's integral of a residual ``form(w, at)``."""
        return self.V.integral(form, region, uh, per_element=True, rough=True)

    @property
    def flux_weight(self) -> float:
        """The estimate's weight on h/κ ‖[κ ∂ₙu_h]‖². That on κ/h ‖[u_h]‖² is `value_weight`.

        The theory leaves the weights open. These put the estimate above the error of a smooth
        solution by about as much as it is below the error at a corner.
        """
        return 1 / (6 * self.V.order**0.5)

    value_weight: ClassVar[float] = PAPERS_BETA / 2

    def __post_init__(self) -> None:
        """Make the functions of ``at`` now, since all ranks must do that together."""
        mesh, shares = self.V.mesh, self.regions.weak_shares
        factors = 1 if self.raised is None else self.raised
        self.element_kappa = mesh.piecewise(self.regions.kappa)
        self._penalties = mesh.piecewise(self.beta * factors / mesh.elements.h)
        self._factors = None if self.raised is None else mesh.piecewise(self.raised)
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
        The keys that it reads in a problem, and in an entry of ``materials``.
    flow, name
        If heat leaves the domain through it: the kind of answer that reports that heat, and the
        name there. The heat is what the term leaves of the equation for v = 1.
    selection
        The part of the boundary that it holds on, if it is a condition.
    fixes_constants
        Whether its matrix does not vanish on constants, and so determines u's level.
    is_essential
        Whether it sets u's value by Nitsche's method.
    joins_materials
        Whether its matrix couples the elements of two materials.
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
        """Whether its flow is an answer even where the mesh has no part of it."""
        return bool(self.name)

    @property
    def may_hold_weakly(self) -> bool:
        """Whether it may be all that fixes a body's level, and do so far below the conduction."""
        return self.fixes_constants and not self.is_essential

    @property
    def is_covered_by_proof(self) -> bool:
        """Whether the paper's β suffices for it on all elements that are not exposed."""
        return True

    def strong_form(self, material: int) -> StrongForm:
        """Return its part of the equation Σ terms = 0 in a material.

        The source is derived from it, and the estimate takes its residual in the cells from it.
        """
        return {}

    def cell_data(self) -> Data:
        """Return the formulas, one for each material, whose narrow peaks in cells matter."""
        return []

    def interface_data(self, regions: Regions) -> Data:
        """Return those whose narrow peaks on the interfaces matter."""
        return []

    def placed(self, mesh: CutMesh, place: Place) -> Place:
        """Check the place that its `selection` has got, and return the one to integrate on."""
        return place

    def validate(self, material: int, points: Floats) -> None:
        """Raise `InputError` if its data are not valid at some points inside a material."""

    def check(self, method: Method) -> None:
        """Refuse or warn of data that do not suit the cut mesh."""

    def is_present(self, method: Method) -> bool:
        """Return whether the mesh has any part of the region that it is integrated on."""
        return True

    def matrix(self, method: Method) -> Matrix | None:
        """Return its part of a_h."""
        return None

    def load(self, method: Method) -> Floats | None:
        """Return its part of l_h."""
        return None

    def inner_flow(self, method: Method) -> tuple[float, Floats] | None:
        """Return c and w such that c − w·u is the heat that passes through it inside the domain."""
        return None

    def traces(self, method: Method) -> list[tuple[Any, Any]]:
        """Return the forms ω (∂ₙu)² that its penalty must dominate, each with its region."""
        return []

    def weak_links(self, method: Method) -> Matrix | None:
        """Return a matrix that couples the elements between which it lets almost nothing pass."""
        return None

    def load_errors(self, method: Method, loads: Floats) -> Floats | float:
        """Estimate each element's quadrature error in its load, given the loads' magnitudes."""
        return 0.0

    def interface_source(self, method: Method, value: Any, at: At) -> tuple[Any, Any]:
        """Return g − α u and α, if it makes the flux jump by that on its inner faces."""
        return 0, 0

    def estimate(self, method: Method, uh: Solution, terms: Sequence["Term"]) -> Floats | float:
        """Return each element's squared error estimate from its residuals on faces."""
        return 0.0

    def mismatches(self, method: Method) -> list[tuple[Any, Region]]:
        """Return forms for the values of u that it imposes by a penalty, each with its region.

        A ``form(w, at)`` returns by how much w misses the value, the share from 0 to 1 to which
        the penalty imposes it, and n·κn.
        """
        return []

    def energy(self, method: Method, gradient: Any, at: At) -> Any:
        """Return its integrand in the answer ``energy`` and in the energy norm, or ``None``."""
        return None


def summed_strong_forms(terms: Sequence[Term], material: int) -> StrongForm:
    """Return the left-hand side of the equation Σ terms = 0 in a material."""
    total: StrongForm = {}
    for term in terms:
        for axes, coefficient in term.strong_form(material).items():
            total[axes] = total.get(axes, ZERO) + coefficient
    return total
