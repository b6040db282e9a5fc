"""Run those of a release's tests that use only the public interface.

One file mixes public tests with private ones. So the tests are copied, and every definition that
needs a private name, itself or through a helper or a fixture, is cut out of the copy.
"""

import ast
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from examples.earlier_releases.release import ROOT, Outcome, Release, last_lines, run_python

PACKAGE = "pymc_fssm"
# The tests call `cli.main` in place of the command.
ALSO_PUBLIC = {"lags", "cli.main", "__version__"}
# Private modules that only make a test's input. They come from the release's own package, renamed.
SCAFFOLDING = re.compile(rf"\b{PACKAGE}(?=\.(?:_compat|data\.simulate|data\.examples) import)")
RENAMED = "released_fssm"


def _bound_names(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {node.id for node in names if isinstance(node.ctx, ast.Store)}


def _used_names(statement: ast.stmt) -> set[str]:
    """Return the global names and the fixtures that a statement uses, and each `name.attribute`."""
    used = set()
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            used.add(node.id)
        elif isinstance(node, ast.arg):
            used.add(node.arg)
        elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            used.add(f"{node.value.id}.{node.attr}")
    if isinstance(statement, ast.FunctionDef):
        names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
        used -= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return used


class Pruner:
    """Cuts the private parts out of the modules in `folder`, each when it is first asked for."""

    def __init__(self, folder: Path, public: set[str]) -> None:
        self.folder = folder
        self.public = {f"{PACKAGE}.{name}" for name in public | ALSO_PUBLIC}
        self.private_names: dict[Path, set[str]] = {}

    def prune(self, path: Path) -> set[str]:
        """Rewrite a module, keeping its line numbers; return the names that it has lost."""
        if path in self.private_names:
            return self.private_names[path]
        private = self.private_names[path] = set()
        text = SCAFFOLDING.sub(RENAMED, path.read_text(encoding="utf-8"))
        lines = text.splitlines()
        statements = ast.parse(text).body
        for statement in statements:
            if isinstance(statement, ast.ImportFrom) and (lost := self._lost_imports(statement)):
                private |= lost
                statement.names = [a for a in statement.names if (a.asname or a.name) not in lost]
                _replace(lines, statement, ast.unparse(statement) if statement.names else "")
        kept = [statement for statement in statements if not isinstance(statement, ast.ImportFrom)]
        while cut := [statement for statement in kept if self._is_private(statement, private)]:
            for statement in cut:
                private |= _bound_names(statement)
                kept.remove(statement)
                _replace(lines, statement, "")
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return private

    def _lost_in(self, module: str) -> set[str]:
        path = self.folder.joinpath(*module.split(".")).with_suffix(".py")
        return self.prune(path) if path.exists() else set()

    def _lost_imports(self, statement: ast.ImportFrom) -> set[str]:
        module = statement.module or ""
        lost = set()
        for alias in statement.names:
            name = alias.asname or alias.name
            full_name = f"{module}.{alias.name}"
            is_internal = module.startswith(PACKAGE) and full_name not in self.public
            if is_internal or alias.name in self._lost_in(module):
                lost.add(name)
            lost |= {f"{name}.{member}" for member in self._lost_in(full_name)}
        return lost

    def _is_private(self, statement: ast.stmt, private: set[str]) -> bool:
        for node in ast.walk(statement):
            if isinstance(node, ast.ImportFrom) and self._lost_imports(node):
                return True
            # A name in a string is patched, or imported by another process.
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                mentioned = re.findall(rf"{PACKAGE}(?:\.\w+)+", node.value)
                if set(mentioned) - self.public - {f"{PACKAGE}.cli"}:
                    return True
        return bool(_used_names(statement) & private)


def _replace(lines: list[str], statement: ast.stmt, text: str) -> None:
    first = min(node.lineno for node in [statement, *getattr(statement, "decorator_list", [])])
    last = statement.end_lineno or first
    lines[first - 1 : last] = [text] + [""] * (last - first)


def _copy_tests(release: Release) -> Path:
    """Copy the release, with its package under another name so that the present one is tested."""
    folder = release.folder / "tests"
    shutil.copytree(release.source, folder)
    (folder / PACKAGE).rename(folder / RENAMED)
    for path in (folder / RENAMED).rglob("*.py*"):
        if path.suffix in (".py", ".pyi"):
            text = path.read_text(encoding="utf-8")
            path.write_text(text.replace(PACKAGE, RENAMED), encoding="utf-8")
    return folder


def _outcomes(report: Path) -> Iterator[Outcome]:
    for case in ElementTree.parse(report).iter("testcase"):
        name = f"{case.get('classname', '').replace('.', '/')}.py::{case.get('name')}"
        problems = [*case.iter("failure"), *case.iter("error")]
        if problems:
            yield Outcome(name, "failed", last_lines(problems[0].text or ""))
        elif (skipped := case.find("skipped")) is not None:
            yield Outcome(name, "skipped", skipped.get("message", ""))
        else:
            yield Outcome(name, "passed")


def check(release: Release, match: str, quick: bool = False) -> Iterator[Outcome]:
    """Run the public tests whose names hold `match`; if `quick`, not those marked as slow."""
    folder = _copy_tests(release)
    pruner = Pruner(folder, release.public_names())
    for path in sorted((folder / "tests").rglob("*.py")):
        for lost in sorted(pruner.prune(path)):
            name = f"{path.relative_to(folder).as_posix()}::{lost}"
            if lost.startswith("test_") and match in name:
                yield Outcome(name, "skipped", "it uses private modules")
    report = release.folder / "tests.xml"
    marks = "not slow" if quick else ""
    options = ["-m", marks, "-k", match, "--tb=short", "--continue-on-collection-errors"]
    ran = run_python(["-m", "pytest", *options, f"--junitxml={report}"], folder, [folder, ROOT])
    finished = (0, 1, 5) if match else (0, 1)  # all passed, some failed, or none matched
    if ran.returncode not in finished or not report.exists():
        yield Outcome("pytest", "failed", last_lines(ran.stdout))
    else:
        yield from _outcomes(report)
