"""The page on the architecture lists the kernels that the source has."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def kernels_in(path):
    text = path.read_text(encoding="utf-8")
    if "@kernel" not in text:
        return set()
    functions = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef))
    return {function.name for function in functions if "kernel" in map(ast.unparse, function.decorator_list)}


def test_each_kernel_has_a_row_and_each_row_its_kernels():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    section = page.split("## Kernels")[1].split("\n## ")[0]
    listed_files = set()
    for files, names in re.findall(r"^\| (`.*?) \| (`.*?) \|", section, re.M):
        paths = {ROOT / name for name in re.findall("`(.*?)`", files)}
        assert set(re.findall("`(.*?)`", names)) == set().union(*map(kernels_in, paths)), files
        listed_files |= paths
    sources = (path for package in ("grammars", "fst", "pcfg", "pathsum") for path in (ROOT / package).rglob("*.py"))
    assert listed_files == set(filter(kernels_in, sources))
