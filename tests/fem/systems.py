"""Elasticity and Stokes flow with exact solutions, and the forms on a surface."""

import numpy as np
import sympy

from cutdg.fem import Space, dot, inner, jump, mean, sipg, sym

X = sympy.symbols("x y z")


def numeric(expressions, dimension):
    """Return a function of the position that gives a list of arrays."""
    function = sympy.lambdify(X[:dimension], expressions)
    return lambda *x: [own + 0 * x[0] for own in function(*x)]


class Elasticity:
    """−div σ(u) = f with u given on the boundary, for μ = 1."""

    def __init__(self, formulas, poisson=0.3):
        u, self.lam = sympy.Matrix(sympy.sympify(formulas)), 2 * poisson / (1 - 2 * poisson)
        d = len(formulas)
        gradient = u.jacobian(X[:d])
        stress = gradient + gradient.T + self.lam * sympy.simplify(gradient.trace()) * sympy.eye(d)
        self.exact = numeric(list(u), d)
        self.force = numeric([-stress[i, :].jacobian(X[:d]).trace() for i in range(d)], d)

    def stress(self, w):
        return 2 * sym(w.grad) + self.lam * w.div * np.eye(len(w.value))

    def penalty(self, a, b, at):
        return 50 / at.h * (2 * dot(a, b) + self.lam * dot(a, at.n) * dot(b, at.n))

    def on_faces(self, u, v, at):
        symmetric = sipg(u, v, at, penalty=0, flux=lambda w: self.stress(w) @ at.n)
        return symmetric + self.penalty(jump(u.value), jump(v.value), at)

    def matrix(self, V, part=None):
        A = V.matrix(lambda u, v, at: inner(self.stress(u), v.grad), "cells")
        A += V.matrix(self.on_faces, "boundary", part=part) + 2 * V.ghost_penalty()
        A += V.matrix(self.on_faces, "interfaces")
        A += V.matrix(lambda u, v, at: self.lam * jump(u.div) * jump(v.div), "face_patches")
        return A if V.continuous else A + V.matrix(self.on_faces, "faces")

    def load(self, V):
        def data(v, at):
            given = self.exact(*at.x)
            return self.penalty(given, v.value, at) - dot(given, self.stress(v) @ at.n)

        b = V.vector(lambda v, at: dot(self.force(*at.x), v.value), "cells")
        return b + V.vector(data, "boundary")

    def errors(self, V, **keys):
        return [distance(V, V.solve(self.matrix(V), self.load(V), **keys), self.exact)]


class Stokes:
    """−Δu + ∇p = f and div u = 0, with u given on the boundary."""

    def __init__(self, formulas, pressure):
        u, p, d = sympy.sympify(formulas), sympy.sympify(pressure), len(formulas)
        self.exact, self.pressure = numeric(u, d), numeric([p], d)
        self.force = numeric(
            [p.diff(x) - sum(w.diff(y, 2) for y in X) for w, x in zip(u, X, strict=False)], d
        )

    def matrix(self, W, part=None):
        def in_cells(trial, test, at):
            (u, p), (v, q) = trial, test
            return inner(u.grad, v.grad) - p.value * v.div - q.value * u.div

        def on_faces(trial, test, at):
            (u, p), (v, q) = trial, test
            pressures = mean(p.value) * jump(v.value) + mean(q.value) * jump(u.value)
            return sipg(u, v, at) + dot(pressures, at.n)

        def stabilisation(p, q, at):
            return at.h * jump(p.value) * jump(q.value) + 0.1 * at.h**3 * jump(p.dn) * jump(q.dn)

        A = W.matrix(in_cells, "cells") + W.matrix(on_faces, "boundary", part=part)
        A += W.matrix(on_faces, "faces") + W.matrix(on_faces, "interfaces") + W[0].ghost_penalty()
        A -= W[1].matrix(lambda p, q, at: jump(p.value) * jump(q.value), "face_patches")
        return A - W[1].matrix(stabilisation, "faces") - W[1].matrix(stabilisation, "interfaces")

    def load(self, W):
        def data(test, at):
            v, q = test
            return dot(self.exact(*at.x), 50 / at.h * v.value - v.dn + q.value * at.n)

        b = W[0].vector(lambda v, at: dot(self.force(*at.x), v.value), "cells")
        return b + W.vector(data, "boundary")

    def errors(self, W, **keys):
        uh, ph = W.solve(self.matrix(W), self.load(W), **keys)
        level = W.integral(lambda at: self.pressure(*at.x)[0], "cells")
        level /= W.mesh.region("cells").measure
        pressure = distance(W, ph, lambda *x: self.pressure(*x)[0] - level)
        return [distance(W, uh, self.exact), pressure]


def stokes_space(mesh, order=None, continuous=False, zero_mean=True):
    velocity = Space(mesh, components=mesh.dimension, continuous=continuous)
    return velocity * Space(mesh, order=order, continuous=continuous, zero_mean=zero_mean)


def distance(V, uh, exact):
    def squared(u, at):
        return inner(error := u.value - exact(*at.x), error)

    return abs(V.integral(squared, "cells", uh)) ** 0.5


# By dimension: smooth displacements without divergence, which also serve as velocities.
SMOOTH = {
    2: ["sin(2*x) * exp(y)", "-2 * cos(2*x) * exp(y)"],
    3: ["sin(2*x) * exp(y) + z**3", "-2 * cos(2*x) * exp(y)", "cos(x + 2*y)"],
}
PRESSURE = "cos(2*x + y)"


def laplace_beltrami(S):
    """Return the stabilised stiffness matrix and the mass matrix of a space on the surface."""

    def on_edges(u, v, at):
        return sipg(u, v, at, flux=lambda w: dot(w.grad, at.conormal))

    A = S.matrix(lambda u, v, at: dot(u.grad, v.grad) - u.dn * v.dn, "surface")
    A += S.matrix(on_edges, "edges") + S.ghost_penalty()
    return A, S.matrix(lambda u, v, at: u.value * v.value, "surface")
