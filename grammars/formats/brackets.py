"""Trees in Penn Treebank brackets."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from grammars.errors import FormatError, PathsumError, PathsumWarning, listed
from grammars.formats.fields import writable
from grammars.formats.source import PathLike, Source, name_of, stream_lines, suffix_of, text_of
from grammars.limits import MAX_BYTES, MAX_DEPTH, exceeded
from grammars.tree import OPEN, WORD, Tree

_TOKEN = re.compile(r"[()]|[^ \t\f\v()]+")
_CATEGORY = re.compile(r"-[A-Z]+-|[^-=]+(?=[-=].)")
_COMMENTS = ("#", "%", ";", "//", "*x*", "<")  # the last two: the Penn Treebank's notice, the Chinese one's markup
_SUFFIXES = (".mrg", ".ptb", ".tree", ".trees", ".penn", ".psd")


@dataclass
class _Bracket:
    line: int
    label: str | None = None
    children: list[Tree | str] = field(default_factory=list)
    lost_trace: bool = False


def read_trees(
    path: PathLike,
    *,
    function_tags: bool = False,
    traces: bool = False,
    encoding: str | None = None,
    max_depth: int = MAX_DEPTH,
    max_bytes: int = MAX_BYTES,
) -> Iterator[Tree]:
    """The trees of a file, or of the files under a directory in sorted order. An unlabelled root becomes ROOT.

    NP-SBJ-1 becomes NP unless `function_tags`. Unless `traces`, -NONE- goes, with the nodes that it leaves empty.
    """
    is_folder = isinstance(path, str | os.PathLike) and os.path.isdir(path)
    for file in _tree_files(Path(name_of(path)), encoding) if is_folder else [path]:
        for tree in _trees(stream_lines(file, encoding, max_bytes), name_of(file), function_tags, traces, max_depth):
            if tree.label:
                yield tree
            elif len(tree.children) == 1 and isinstance(only := tree.children[0], Tree) and only.label == "ROOT":
                yield only
            else:
                yield Tree("ROOT", tree.children)


def parse_tree(text: str) -> Tree:
    """Exactly one tree, with its labels as written."""
    trees = list(_trees(Source.of_text(text).lines(), None, True, True, len(text)))
    if len(trees) != 1:
        raise FormatError(f"expected one tree in brackets, found {len(trees)}")
    return trees[0]


def _tree_files(folder: Path, encoding: str | None) -> list[PathLike]:
    files = sorted(
        file
        for file in folder.rglob("*")
        if file.is_file() and not any(part.startswith(".") for part in file.relative_to(folder).parts)
    )
    others = {file for file in files if suffix_of(file.name) not in _SUFFIXES and not _opens_a_tree(file, encoding)}
    if len(others) == len(files):
        raise PathsumError(f"{folder} holds no file of trees in brackets")
    if others:
        names = listed(sorted(file.name for file in others))
        warnings.warn(f"{folder}: passed over {names}: no trees in brackets", PathsumWarning, stacklevel=3)
    return [file for file in files if file not in others]


def _opens_a_tree(file: Path, encoding: str | None) -> bool:
    try:
        lines = (text.strip() for _, text in stream_lines(file, encoding))
        return next((text for text in lines if text and not text.startswith(_COMMENTS)), "").startswith("(")
    except FormatError:
        return False


def _trees(
    lines: Iterable[tuple[int, str]], name: str | None, function_tags: bool, traces: bool, max_depth: int
) -> Iterator[Tree]:
    stack: list[_Bracket] = []
    for line, text in lines:
        if not stack and text.lstrip().startswith(_COMMENTS):
            continue
        for token in _TOKEN.findall(text):
            if token == "(":
                if len(stack) >= max_depth:
                    raise exceeded(f"{name}, line {line}: a tree is {len(stack) + 1:,} deep", "max_depth", max_depth)
                if stack and stack[-1].label is None:
                    stack[-1].label = ""
                stack.append(_Bracket(line))
            elif token.isspace():
                continue
            elif not stack:
                problem = "this ')' closes nothing" if token == ")" else f"expected '(', found {token[:40]!r}"
                raise FormatError(problem, name, line)
            elif token == ")":
                closed = stack.pop()
                label = closed.label or ""
                if not function_tags and (category := _CATEGORY.match(label)):
                    label = category[0]
                is_trace = not traces and (label == "-NONE-" or (closed.lost_trace and not closed.children))
                if not stack:
                    yield Tree(label, () if is_trace else closed.children)
                elif is_trace:
                    stack[-1].lost_trace = True
                elif label:
                    stack[-1].children.append(Tree(label, closed.children))
                elif closed.children:  # "(())" is how parsers write a failure
                    problem = f"a bracket has no label; is the tree from line {stack[0].line} left open?"
                    raise FormatError(problem, name, closed.line)
            elif stack[-1].label is None:
                stack[-1].label = token
            else:
                stack[-1].children.append(token)
    if stack:
        raise FormatError(f"the tree that starts here lacks {len(stack)} ')'", name, stack[0].line)


def brackets_text(trees: Iterable[Tree]) -> str:
    """One tree a line. Brackets in words are written -LRB- and -RRB-, as in the Penn Treebank."""
    lines = []
    for tree in trees:
        bare_root = tree.label == "" and all(isinstance(child, Tree) for child in tree.children)
        for kind, item in tree.walk():
            if kind == WORD or (kind == OPEN and not (bare_root and item is tree)):
                writable(item if kind == WORD else item.label, "Penn brackets")
        lines.append(str(tree))
    return text_of(lines)
