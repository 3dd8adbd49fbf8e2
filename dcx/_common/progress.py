"""Progress on standard error: a tqdm bar where tqdm is installed, otherwise a line a second."""

import sys
import time
from typing import Any


class Progress:
    """Counts iterations or starts, beside the best value so far."""

    def __init__(self, unit: str, total: int | None = None) -> None:
        self._unit = unit
        self._began = self._shown = time.perf_counter()
        self._bar: Any = None
        try:
            from tqdm import tqdm
        except ImportError:
            return
        self._bar = tqdm(total=total, unit=f" {unit}", desc="dcx", delay=0.3, leave=False)

    def update(self, done: int, value: float) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"value {value:.10g}", refresh=False)
            self._bar.update(done - self._bar.n)
        elif time.perf_counter() - self._shown >= 1:
            self._shown = time.perf_counter()
            self.report(done, value, "Running.")

    def report(self, done: int, value: float, message: str, method: str = "") -> None:
        seconds = time.perf_counter() - self._began
        by = method and f" by {method}"
        print(f"dcx: {done} {self._unit}{by}, {seconds:.3g} s, value {value:.10g}. {message}", file=sys.stderr)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
