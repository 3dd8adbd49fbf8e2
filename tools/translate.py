"""Translate the Cython modules of src/ to C, for the build: `translate.py SOURCE_DIR OUTPUT_DIR DIRECTIVES NAME...`.

Starting Cython costs several times what translating one of our modules does, so one process starts it and forks for
each module. A module is translated only if it, or a file that it cimports, has changed.
"""

import gc
import hashlib
import multiprocessing
import os
import re
import sys
from functools import cache
from pathlib import Path

import Cython

PACKAGE = "dcx._core"
CIMPORT = re.compile(rf"^from {re.escape(PACKAGE)}\.([\w.]+) cimport", re.MULTILINE)
INCLUDE = re.compile(r'^include "(.+)"', re.MULTILINE)

# Most of a module's C code sets it up or serves Python, and optimising that fully took half of the compiler's time.
# These sections follow our own code, which keeps the build's level. A section that Cython renames keeps it too.
LEVELS = {"module_exttypes": "O1", "init_module": "O0", "utility_code_def": "O1"}
SECTION = re.compile(rf"^/\* #### Code section: ({'|'.join(LEVELS)}) ###.*", re.MULTILINE)
PRAGMA = '#if defined(__GNUC__) && !defined(__clang__)\n#pragma GCC optimize("{}")\n#endif'


@cache
def direct_inputs(path: Path, sources: Path) -> list[Path]:
    text = path.read_text()
    cimported = [sources / f"{name.replace('.', '/')}.pxd" for name in CIMPORT.findall(text)]
    candidates = [*cimported, *(path.parent / name for name in INCLUDE.findall(text)), path.with_suffix(".pxd")]
    return [file for file in candidates if file.exists()]


def fingerprint(module: Path, sources: Path, directives: str) -> str:
    """A digest of all that the translation depends on."""
    inputs = [module]
    for path in inputs:
        inputs += [file for file in dict.fromkeys(direct_inputs(path, sources)) if file not in inputs]
    return hashlib.sha256(
        repr([Cython.__version__, LEVELS, directives, *map(Path.read_text, inputs)]).encode()
    ).hexdigest()


def mirror_declarations(sources: Path, root: Path) -> None:
    """Cython finds a .pxd by its dotted name, so src/ is copied to where that name leads."""
    package = root.joinpath(*PACKAGE.split("."))
    for stale in package.rglob("*.pxd"):
        stale.unlink()
    for path in sources.rglob("*.pxd"):
        copy = package / path.relative_to(sources)
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(path.read_bytes())


def translate(task: tuple[str, Path, Path, Path, str, str]) -> bool:
    from Cython.Compiler.Main import setuptools_main as cython

    name, module, target, declarations, directives, digest = task
    target.with_suffix(".digest").unlink(missing_ok=True)
    dotted = f"{PACKAGE}.{name.replace('/', '.')}"
    sys.argv = ["cython", "--module-name", dotted, "-I", str(declarations), "-X", directives, "-o", str(target)]
    sys.argv.append(str(module))
    try:
        cython()
    except SystemExit:
        return False
    target.write_text(SECTION.sub(lambda section: PRAGMA.format(LEVELS[section[1]]), target.read_text()))
    target.with_suffix(".digest").write_text(digest)
    return True


def main(sources: Path, outputs: Path, directives: str, names: list[str]) -> bool:
    declarations, tasks = outputs / "declarations", []
    for name in names:
        module, target = sources / f"{name}.pyx", outputs / f"{name.replace('/', '_')}.c"
        digest, record = fingerprint(module, sources, directives), target.with_suffix(".digest")
        if not (target.exists() and record.exists() and record.read_text() == digest):
            tasks.append((name, module, target, declarations, directives, digest))
    if not tasks:
        return True
    mirror_declarations(sources, declarations)
    gc.disable()  # each process is short-lived, and collecting would take a third of its time
    # The first translation fills Cython's caches, which the forks inherit. A large module fills most of them.
    tasks.sort(key=lambda task: -task[1].stat().st_size)
    if not translate(tasks[0]):
        return False
    with multiprocessing.get_context("fork").Pool(os.cpu_count(), maxtasksperchild=1) as pool:
        return all(list(pool.imap_unordered(translate, tasks[1:])))


if __name__ == "__main__":
    sys.exit(0 if main(Path(sys.argv[1]).resolve(), Path(sys.argv[2]).resolve(), sys.argv[3], sys.argv[4:]) else 1)
