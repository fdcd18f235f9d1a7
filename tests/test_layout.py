"""Shared code lives in `oracles` and `support`, so that any test file can move or go alone."""

import ast

from tests.support.cases import ROOT


def imported_names(file):
    """Each is absolute and in parts. `from a import b` gives `a.b`, because `b` may be a module."""
    package = file.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = node.module.split(".") if node.module else ()
            yield from ([*base, *module, alias.name] for alias in node.names)


def is_forbidden(parts):
    if parts[0] == "tests":
        return parts[1:2] not in (["oracles"], ["support"])
    return parts[0] in ("benchmarks", "conftest") or parts[0].startswith("test_")


def test_nothing_imports_a_test_or_conftest_and_no_test_imports_a_benchmark():
    faults = [
        f"{file.relative_to(ROOT)} imports {'.'.join(parts)}"
        for folder in ("tests", "benchmarks")
        for file in sorted((ROOT / folder).rglob("*.py"))
        for parts in imported_names(file)
        # Benchmarks share their ways of timing with each other.
        if is_forbidden(parts) and not folder == parts[0] == "benchmarks"
    ]
    assert not faults
