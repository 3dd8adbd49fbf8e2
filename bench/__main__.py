"""Run benchmark suites.

Each module of `bench.suites` has a docstring and `run(options) -> Iterator[Table]`. Its `VERSIONS`, if it has any, name
the distributions whose versions the page should state.
"""

import argparse
import pkgutil
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

from bench import suites
from bench.harness import Options, describe_machine, describe_versions


def run_suite(name: str, options: Options, write: Path | None) -> None:
    module = import_module(f"bench.suites.{name}")
    command = f"python -m bench {name}" + " --data DIR" * (options.data is not None) + " --quick" * options.quick
    versions = describe_versions(["numpy", "scipy", *getattr(module, "VERSIONS", ())])
    method = f"Measured by `{command}` on {describe_machine()}, with {versions}."
    parts = [f"# {(module.__doc__ or name).strip()}", method]
    print(*parts, sep="\n\n", end="\n\n", flush=True)
    for table in module.run(options):
        parts.append(table.markdown())
        print(parts[-1], end="\n\n", flush=True)
    if write:
        (write / f"{name}.md").write_text("\n\n".join(parts) + "\n")


def main() -> int:
    names = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m bench", description="Measure dcx beside its peers.")
    parser.add_argument("suite", nargs="*", help=f"any of {', '.join(names)} (default: all)")
    parser.add_argument("--data", type=Path, metavar="DIR", help="add the public instances in this folder")
    parser.add_argument("--quick", action="store_true", help="small sizes and few seeds")
    parser.add_argument("--write", type=Path, metavar="DIR", help="save pages and pictures here")
    parser.add_argument("--only", default="", metavar="TEXT", help="run only the cases whose name holds this text")
    arguments = parser.parse_args()
    if unknown := set(arguments.suite) - set(names):
        parser.error(f"unknown suite: {', '.join(sorted(unknown))}")
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"--data: {arguments.data} is not a folder")

    if len(arguments.suite) == 1:
        pictures = arguments.write or Path("output")
        pictures.mkdir(parents=True, exist_ok=True)
        options = Options(arguments.data, arguments.quick, pictures, arguments.only)
        run_suite(arguments.suite[0], options, arguments.write)
        return 0

    # A process a suite keeps one peer's thread pools and memory out of the next one's timings.
    flags = [f"--{key}={value}" for key in ("data", "write", "only") if (value := getattr(arguments, key))]
    failed = []
    for name in arguments.suite or names:
        began = time.perf_counter()
        if subprocess.run([sys.executable, "-m", "bench", name, *flags] + ["--quick"] * arguments.quick).returncode:
            failed.append(name)
        print(f"{name}: {time.perf_counter() - began:.0f} s", file=sys.stderr, flush=True)
    if failed:
        print("failed:", *failed, file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
