"""Random smooth problems with symmetric starts, in several spellings, and a plain second-order test of an end."""

from itertools import combinations

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, nnls
from scipy.special import expit

import dcx
from dcx.functions import Logistic, Power, Quadratic, SquaredNorm

LINEAR_SETS = ("space", "box", "orthant", "simplex", "polyhedron", "cone")
CURVED_SETS = ("ball", "sphere", "outside", "cap")
SPELLINGS = ("blocks", "cvxpy", "gradient", "difference", "values")


class Case:
    """x'Qx/2 + c'x + quartic * sum x^4 - sum log(2 + 2 cosh(Bx)), under bounds, rows and limits on x'x.

    Either the start is stationary, with some multipliers zero, or swapping two variables changes nothing, so that a
    descent keeps them equal.
    """

    def __init__(self, seed, region):
        rng = self.rng = np.random.default_rng([seed, (LINEAR_SETS + CURVED_SETS).index(region)])
        n = self.n = int(rng.integers(2, 8))
        self.low, self.high = np.full(n, -np.inf), np.full(n, np.inf)
        self.A, self.lower, self.upper = np.zeros((0, n)), np.zeros(0), np.zeros(0)
        self.squares, self.start = (-np.inf, np.inf), np.zeros(n)
        is_mirrored = rng.random() < 0.3
        getattr(self, "_" + region)()
        self._draw_objective(is_bounded=region not in ("space", "orthant"))
        if is_mirrored:
            self._mirror()
        else:
            self._make_stationary()

    def _space(self):
        pass

    def _box(self):
        self.low[:], self.high[:] = -1, 1
        self.start = self.rng.choice([-1.0, 0.0, 1.0], self.n) * self.rng.integers(2)

    def _orthant(self):
        self.low[:] = 0

    def _simplex(self):
        self.low[:] = 0
        self.A, self.lower, self.upper = np.ones((1, self.n)), np.ones(1), np.ones(1)
        count = self.rng.choice([self.n, self.rng.integers(1, self.n + 1)])
        self.start[:count] = 1 / count

    def _polyhedron(self):
        self._box()
        count = self.rng.integers(1, self.n + 1)
        self.A = self.rng.standard_normal((count, self.n))
        self.upper = self.A @ self.start + self.rng.integers(2, size=count) * self.rng.random(count)
        self.lower = np.where(self.rng.random(count) < 0.2, self.A @ self.start, -np.inf)

    def _cone(self):
        """A degenerate vertex at the origin."""
        self.low[:], self.high[:] = -1, 1
        count = self.n + self.rng.integers(1, 3)
        self.A = self.rng.standard_normal((count, self.n))
        self.A *= -np.sign(self.A.sum(axis=1))[:, None]
        self.lower, self.upper = np.full(count, -np.inf), np.zeros(count)

    def _ball(self):
        self.squares = (-np.inf, 1.0)
        self.start += self.rng.integers(2) / np.sqrt(self.n)

    def _sphere(self):
        self.squares = (1.0, 1.0)
        self.start += 1 / np.sqrt(self.n)

    def _outside(self):
        self._sphere()
        self.squares, self.low[:], self.high[:] = (1.0, np.inf), -2, 2

    def _cap(self):
        self.squares, self.low[:] = (self.rng.choice([-np.inf, 1.0]), 1.0), 0
        count = self.rng.integers(1, self.n + 1)
        self.start[:count] = 1 / np.sqrt(count)

    def _draw_objective(self, is_bounded):
        rng, n = self.rng, self.n
        kind = rng.choice(["quadratic", "quartic", "logistic"] if is_bounded else ["quartic", "logistic"])
        root = rng.standard_normal((n, n))
        self.quartic = rng.uniform(0.1, 1) if kind == "quartic" else 0.0
        self.B = rng.standard_normal((rng.integers(1, n + 1) if kind == "logistic" else 0, n))
        # A diagonal that is not negative hides the saddle from a search along the axes.
        self.Q = (root + root.T) / 2
        np.fill_diagonal(self.Q, rng.choice([0, 0.5, 2]) * rng.random(n))
        if kind == "logistic":
            self.Q = 0.2 * root @ root.T / n + np.diag((self.B**2).sum(axis=0) / 2 + 0.05)
        self.c = np.zeros(n)

    def _mirror(self):
        swap = np.r_[1, 0, 2 : self.n]
        self.Q = (self.Q + self.Q[swap][:, swap]) / 2
        self.B = np.vstack([self.B, self.B[:, swap]])
        self.c = self.rng.standard_normal(self.n)
        self.c[1], self.start[1] = self.c[0], self.start[0]
        self.A[:, 1] = self.A[:, 0]
        if len(self.A) > 1 or not (self.A == 1).all():  # the rows must still admit the start
            self.upper = np.maximum(self.upper, self.A @ self.start)
            self.lower = np.minimum(self.lower, self.A @ self.start)

    def _make_stationary(self):
        normals, is_equality, _ = self.active(self.start)
        multipliers = self.rng.random(len(normals)) * (self.rng.random(len(normals)) < self.rng.choice([0, 0.3, 0.7]))
        multipliers[is_equality] = self.rng.standard_normal(is_equality.sum())
        self.c = -self.gradient(self.start) - multipliers @ normals

    def g(self, x):
        return x @ self.Q @ x / 2 + self.c @ x + self.quartic * np.sum(x**4)

    def h(self, x):
        return np.sum(np.logaddexp(0, self.B @ x) + np.logaddexp(0, -self.B @ x))

    def grad_g(self, x):
        return self.Q @ x + self.c + 4 * self.quartic * x**3

    def grad_h(self, x):
        return np.tanh(self.B @ x / 2) @ self.B

    def value(self, x):
        return self.g(x) - self.h(x)

    def gradient(self, x):
        return self.grad_g(x) - self.grad_h(x)

    def hessian(self, x):
        bends = 2 * expit(self.B @ x) * expit(-self.B @ x)
        return self.Q + np.diag(12 * self.quartic * x**2) - (self.B.T * bends) @ self.B

    def active(self, x):
        """The outward normals of the active constraints, which are equalities, and their Hessians as multiples of I."""
        rows = np.vstack([np.eye(self.n), self.A, 2 * x])
        values, bends = np.r_[x, self.A @ x, x @ x], np.r_[np.zeros(len(rows) - 1), 2]
        lower, upper = np.r_[self.low, self.lower, self.squares[0]], np.r_[self.high, self.upper, self.squares[1]]
        above, below = upper - values < 1e-7, values - lower < 1e-7
        sign, kept = np.where(above, 1.0, -1.0), above | below
        return (sign[:, None] * rows)[kept], (above & below)[kept], (sign * bends)[kept]

    def least_curvature(self, x):
        """The least curvature of the Lagrangian over the unit directions of the critical cone, by brute force.

        It is attained at an eigenvector on one of the cone's faces.
        """
        normals, is_equality, bends = self.active(x)
        multipliers = np.zeros(len(normals))
        if len(normals):
            both = nnls(np.vstack([normals, -normals[is_equality]]).T, -self.gradient(x), maxiter=1000)[0]
            multipliers += both[: len(normals)]
            multipliers[is_equality] -= both[len(normals) :]
        hessian = self.hessian(x) + (multipliers @ bends) * np.eye(self.n)
        is_held = is_equality | (multipliers > 1e-7)
        least, weak = np.inf, normals[~is_held]
        for count in range(min(len(weak), self.n - 1) + 1):
            for face in combinations(weak, count):
                basis = null_space(np.vstack([np.zeros(self.n), normals[is_held], *face]), 1e-10)
                if basis.size:
                    curvatures, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
                    rates = weak @ basis @ vectors
                    is_inside = (rates < 1e-10).all(axis=0) | (rates > -1e-10).all(axis=0)
                    least = min(least, curvatures[is_inside].min(initial=np.inf))
        return least

    def solve(self, spelling, **options):
        """The end, and whether it is a success."""
        if spelling == "cvxpy":
            return self._solve_by_cvxpy()
        constraints = [LinearConstraint(self.A, self.lower, self.upper)] if len(self.A) else []
        if np.isfinite(self.squares).any():
            jacobian = "2-point" if spelling == "values" else lambda x: 2 * x
            called = NonlinearConstraint(lambda x: x @ x, *self.squares, jac=jacobian)
            constraints.append(dcx.Constraint(SquaredNorm(), *self.squares) if spelling == "blocks" else called)
        bounds = Bounds(self.low, self.high) if np.isfinite(self.low).any() else None
        result = dcx.minimize(self.problem(spelling), self.start, bounds=bounds, constraints=constraints, **options)
        return result.x, result.success

    def problem(self, spelling):
        if spelling == "gradient":
            return dcx.Problem(self.value, grad_g=self.gradient)
        if spelling == "values":
            return dcx.Problem(self.value)
        if spelling == "difference":
            lift = max(-np.linalg.eigvalsh(self.Q)[0], 0) + 0.1
            return dcx.Problem(
                lambda x: self.g(x) + lift * x @ x / 2,
                lambda x: self.h(x) + lift * x @ x / 2,
                grad_g=lambda x: self.grad_g(x) + lift * x,
                subgrad_h=lambda x: self.grad_h(x) + lift * x,
            )
        problem = Quadratic(self.Q, self.c)
        if len(self.B):
            problem -= Logistic(np.vstack([self.B, -self.B]), np.ones(2 * len(self.B)))
        return problem + self.quartic * Power(4) if self.quartic else problem

    def _solve_by_cvxpy(self):
        import cvxpy as cp

        import dcx.cvxpy  # noqa: F401

        x = cp.Variable(self.n, value=self.start)
        lift = max(-np.linalg.eigvalsh(self.Q)[0], 0) + 0.1
        objective = (cp.quad_form(x, self.Q + lift * np.eye(self.n)) - lift * cp.sum_squares(x)) / 2 + self.c @ x
        if len(self.B):
            objective -= cp.sum(cp.logistic(np.vstack([self.B, -self.B]) @ x))
        if self.quartic:
            objective += self.quartic * cp.sum(cp.power(x, 4))
        values = [*x, *(row @ x for row in self.A), cp.sum_squares(x)]
        lower, upper = np.r_[self.low, self.lower, self.squares[0]], np.r_[self.high, self.upper, self.squares[1]]
        constraints = []
        for value, least, most in zip(values, lower, upper, strict=True):
            sides = [value >= least] * int(least > -np.inf) + [value <= most] * int(most < np.inf)
            constraints += [value == least] if least == most else sides
        model = cp.Problem(cp.Minimize(objective), constraints)
        model.solve(method="dcx")
        return x.value, model.status == "optimal"
