"""Under a cap on memory, oversize input is refused with its reason, and large sparse input is solved."""

import os
import re
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.memory, pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")]

# Runs each line of its input with 400 MiB to spare, and prints the outcome on one line.
CHILD = """
import resource, sys
import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint
import dcx
from dcx import cones, sets
from dcx.functions import *
from dcx.methods import BDCAPlus

def chain(n):
    return sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)

def doubled(f, times):
    return doubled(f + f, times - 1) if times else f

def noise(n):
    return np.random.default_rng(0).normal(size=n)

kinked = SquaredNorm() - L1Norm()
np.ones((300, 300)) @ np.ones((300, 300))  # BLAS aborts if it cannot get its buffers
with open("/proc/self/statm") as file:
    cap = int(file.read().split()[0]) * resource.getpagesize() + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for line in sys.stdin:
    try:
        print(eval(line), flush=True)
    except (MemoryError, ValueError) as error:
        print("MemoryError" if isinstance(error, MemoryError) else "ValueError", error, flush=True)
"""

OUTCOMES = {
    "doubled(SquaredNorm(), 40)": "ValueError .*at most 1,000,000 terms",
    "LeastSquares(np.broadcast_to(1.0, (10**5, 10**5)), np.ones(10**5))": "MemoryError",
    "dcx.minimize(LeastSquares(np.ones((10**5, 1)), np.ones(10**5)).compose(np.ones((1, 10**5))))": "MemoryError",
    "dcx.minimize(kinked, np.zeros(10**7))": "MemoryError dcx could not allocate",
    "dcx.certify(kinked, np.zeros(15 * 10**6))": "MemoryError",
    "dcx.multistart(kinked, 10**9, bounds=[(0, 1)] * 9)": "MemoryError .*1000000000 starts",
    "dcx.multistart(kinked, np.zeros((1, 10**7)), n_threads=1)": "MemoryError",
    "sets.Polyhedron(chain(2 * 10**6), 1)": "ValueError .*rows",
    "dcx.minimize(kinked, np.zeros(20_000), constraints=LinearConstraint(chain(20_000), ub=1)).success": "True",
    "sets.Simplex(10**5).directions(np.full(10**5, 1e-5))": "(Value|Memory)Error .*directions",
    "cones.positive_basis(10**5)": "MemoryError",
    "cones.generators(np.empty((0, 10**5)))": "MemoryError .*GiB",
    "cones.generators(sparse.eye_array(10**5))": "MemoryError",
    "cones.generators(np.c_[-np.ones(60), np.r_[np.eye(30), -np.eye(30)]], max_rays=1000)": "ValueError .*sample",
    "cones.sample(np.ones((1, 10**5)))": "MemoryError",
    "cones.sample(-np.eye(40), size=10**8)": "MemoryError",
    "dcx.minimize(L1Norm().compose(np.ones((3000, 3000))) + Linear(noise(3000)))": "MemoryError",
    "dcx.minimize(LeastSquares(chain(10**5), noise(10**5 - 1)), constraints=sets.Cardinality(10**4))": "MemoryError",
    # After all those failures, what should take linear memory does.
    "dcx.minimize(SquaredNorm() - L1Norm().compose(chain(10**5)), noise(10**5)).stationarity": "d-stationary",
    "dcx.minimize(LeastSquares(chain(10**5), noise(10**5 - 1)) + 3 * L1Norm()).stationarity": "d-stationary",
    "dcx.minimize(kinked, noise(10**5), bounds=(0, 1)).stationarity": "d-stationary",
    "dcx.minimize(Linear(noise(10**5)) + L1Norm(), constraints=sets.Simplex(10**5)).stationarity": "d-stationary",
    "dcx.minimize(L1Norm().compose(chain(10**4)) + kinked + Linear(noise(10**4))).success": "True",
    "dcx.minimize(Linear(noise(10**4)), constraints=SquaredNorm() <= 1).stationarity": "d-stationary",
    "dcx.minimize(kinked, noise(30_000), method=BDCAPlus(directions='minimal'), maxiter=1).nit": "1$",
}


@pytest.fixture(scope="module")
def outcomes():
    # Each further thread would reserve address space of its own.
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CHILD]
    child = subprocess.run(command, input="\n".join(OUTCOMES), env=environment, capture_output=True, text=True)
    assert child.returncode == 0, child.stdout + child.stderr
    return dict(zip(OUTCOMES, child.stdout.splitlines(), strict=True))


@pytest.mark.parametrize("call", OUTCOMES)
def test_outcome_under_a_cap(call, outcomes):
    assert re.match(OUTCOMES[call], outcomes[call])
