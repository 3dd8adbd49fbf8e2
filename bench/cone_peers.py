"""pycddlib and lrs, each in a process of its own, so that it can be stopped."""

import multiprocessing
import re
import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from fractions import Fraction
from importlib.util import find_spec
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Outcome:
    seconds: float  # the limit, if it was stopped
    n_rays: int | None  # None if it was stopped, and -1 if it failed


def _cdd_child(rows: Any, pipe: Connection) -> None:
    import cdd

    cdd.polyhedron_from_matrix(cdd.matrix_from_array([[0, 1]], rep_type=cdd.RepType.INEQUALITY))
    array = np.hstack([np.zeros((len(rows), 1)), -np.array(rows, dtype=float)]).tolist()
    pipe.send(None)
    began = time.perf_counter()
    try:
        matrix = cdd.matrix_from_array(array, rep_type=cdd.RepType.INEQUALITY)
        found = cdd.copy_generators(cdd.polyhedron_from_matrix(matrix))
        seconds = time.perf_counter() - began
        pipe.send(Outcome(seconds, sum(row[0] == 0 for row in found.array) - len(found.lin_set)))
    except RuntimeError:
        pipe.send(Outcome(time.perf_counter() - began, -1))


def run_cdd(rows: Any, limit: float) -> Outcome:
    """Floating-point double description."""
    import cdd  # noqa: F401 (a forked child then need not import it)

    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(target=_cdd_child, args=(rows, sender))
    child.start()
    sender.close()
    try:
        receiver.recv()
        return receiver.recv() if receiver.poll(limit) else Outcome(limit, None)
    except EOFError:
        return Outcome(limit, -1)
    finally:
        child.kill()
        child.join()


def run_lrs(rows: Any, limit: float) -> Outcome:
    """Exact reverse search, from the start of the program to its end."""
    body = "\n".join("0 " + " ".join(str(-Fraction(x)) for x in row) for row in np.array(rows, dtype=object).tolist())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cone.ine"
        path.write_text(f"cone\nH-representation\nbegin\n{len(rows)} {len(rows[0]) + 1} rational\n{body}\nend\n")
        began = time.perf_counter()
        try:
            output = subprocess.run(["lrs", path], capture_output=True, timeout=limit).stdout
        except subprocess.TimeoutExpired:
            return Outcome(limit, None)
        seconds = time.perf_counter() - began
    totals = re.search(rb"\*Totals: vertices=\d+ rays=(\d+)", output)
    return Outcome(seconds, int(totals[1]) if totals else -1)


PEERS = {"pycddlib": run_cdd, "lrs": run_lrs}


def installed() -> list[str]:
    return ["pycddlib"] * bool(find_spec("cdd")) + ["lrs"] * bool(shutil.which("lrs"))


def lrs_version() -> str:
    """A sentence that names it, or none."""
    banner = subprocess.run(["lrs"], input="", capture_output=True, text=True) if "lrs" in installed() else None
    found = banner and re.search(r"lrslib.v\.([\d.]+)", banner.stdout + banner.stderr)
    return f"`lrs` is from lrslib {found[1]}." if found else ""
