"""The JSpeech Grammar Format: its imports resolved, and its expansions as plain rules."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import NamedTuple

from grammars.errors import FormatError, listed, unknown_name
from grammars.formats.models.jsgf_encoding import as_imported, in_declared_encoding, opens_with_header
from grammars.formats.models.jsgf_syntax import (
    Choice,
    Expansion,
    GrammarFile,
    Reference,
    Repeat,
    opens_as_jsgf,
    opens_with_rule,
    parsed,
)
from grammars.pcfg import PCFG
from grammars.rules import Rule, RuleSet, Terminal
from grammars.support.fresh_names import FreshNames
from grammars.text.source import Source, suffix_of

SUFFIXES = (".gram", ".jsgf", ".jsg")
MOST_VARIANTS = 16  # of one sequence, written out with and without its optional parts

_GRAMMAR_NAME = re.compile(r"[\w$-]+(\.[\w$-]+)*")
Variants = list[tuple[tuple[str | Terminal, ...], float]]  # right-hand sides, with their weights


class _Definition(NamedTuple):
    file: GrammarFile
    name: str


def is_jsgf(source: Source) -> bool:
    if opens_with_header(source) or opens_as_jsgf(source):
        return True
    return suffix_of(source.name) in SUFFIXES and opens_with_rule(source)


def read_jsgf(source: Source, start: str | None = None) -> PCFG:
    """The rule named `start`, or else the public rules. Several are alternatives under a root named for the grammar.

    JSGF's weights are relative, so each set of alternatives is scaled to sum to 1.
    """
    main = parsed(in_declared_encoding(source))
    library = _Library(main, source.encoding)
    if start is None:
        roots = main.public
        if not roots:
            remedy = f"mark one, or give start= one of {listed(main.rules)}" if main.rules else "it has no rules at all"
            raise source.error(f"the grammar has no public rule; {remedy}")
    else:
        roots = [str(start).removeprefix("<").removesuffix(">").removeprefix(main.name + ".")]
        if roots[0] not in main.rules:
            raise unknown_name("rule", start, main.rules)
    return PCFG.of(_Builder(main, library).rule_set(roots))


class _Library:
    """The files that a grammar uses, each read once. `encoding` is the one that the user gave."""

    def __init__(self, main: GrammarFile, encoding: str | None) -> None:
        self._encoding = encoding
        self._files, self._imported = {main.name: main}, dict[GrammarFile, list[_Definition]]()
        for reference in main.references:  # a mistake is told even in a rule that the start does not use
            if reference.name not in ("NULL", "VOID"):
                self.definition(main, reference)
        self._imports_of(main)

    def definition(self, file: GrammarFile, reference: Reference) -> _Definition:
        """A file's own rule hides an imported one, and a full name needs no import."""
        grammar, _, name = reference.name.rpartition(".")
        if name in file.rules and (not grammar or _goes_by(file, grammar)):
            return _Definition(file, name)
        imported = self._imports_of(file)
        found = [one for one in imported if one.name == name and (not grammar or _goes_by(one.file, grammar))]
        if len(found) > 1:
            choices = " or ".join(f"<{one.file.name}.{name}>" for one in found)
            raise file.source.error(f"<{reference.name}> is imported twice; write {choices}", reference.line)
        if found:
            return found[0]
        if grammar and name != "*":
            return self._public(file, reference)[0]
        known = [*file.rules, *(one.name for one in imported)]
        raise file.source.error(str(unknown_name("rule", name, known)), reference.line)

    def _imports_of(self, file: GrammarFile) -> list[_Definition]:
        if file not in self._imported:
            self._imported[file] = list(dict.fromkeys(one for line in file.imports for one in self._public(file, line)))
        return self._imported[file]

    def _public(self, user: GrammarFile, reference: Reference) -> list[_Definition]:
        grammar, _, name = reference.name.rpartition(".")
        if not _GRAMMAR_NAME.fullmatch(grammar):
            raise user.source.error(f"<{reference.name[:60]}> is not of the form <grammar.rule>", reference.line)
        if grammar not in self._files:
            source = Source.open(_path_of(grammar, user, reference.line))
            file = parsed(as_imported(source, self._encoding, user.source.encoding))
            file.name = file.name or grammar
            self._files[grammar] = self._files.setdefault(file.name, file) if _goes_by(file, grammar) else file
        file = self._files[grammar]
        if name != "*" and name not in file.public:
            problem = (
                f"<{name}> is not public" if name in file.rules else unknown_name("public rule", name, file.public)
            )
            raise user.source.error(f"in the grammar {grammar}, {problem}", reference.line)
        return [_Definition(file, public) for public in file.public if name in ("*", public)]


def _goes_by(file: GrammarFile, name: str) -> bool:
    return name in (file.name, file.name.rpartition(".")[2])


def _path_of(grammar: str, user: GrammarFile, line: int) -> Path:
    """Beside the file that uses it, or in folders named for its package."""

    def missing(why: str) -> FormatError:
        return user.source.error(f"cannot import the grammar {grammar}: {why}", line)

    if not user.source.name or user.source.name.startswith("<"):
        raise missing("imports are found beside the file, so load this one by its name")
    folder, parts = Path(os.path.abspath(os.path.expanduser(user.source.name))).parent, grammar.split(".")
    stems = [folder.joinpath(*parts), folder / grammar, folder / parts[-1]]
    package = tuple(user.name.split(".")[:-1])
    if package and folder.parts[-len(package) :] == package:
        stems.insert(0, folder.parents[len(package) - 1].joinpath(*parts))
    for path in (f"{stem}{suffix}" for stem in stems for suffix in SUFFIXES):
        if os.path.isfile(path):
            return Path(path)
    raise missing(f"there is no {parts[-1]}.gram in {folder}")


class _Builder:
    """Optional parts are written out where they are few, since a chart is quicker without empty rules."""

    def __init__(self, main: GrammarFile, library: _Library) -> None:
        self._main, self._library = main, library
        self._names, self._symbols = FreshNames(main.rules), dict[_Definition, str]()
        self._agenda: list[_Definition] = []
        self._rules: list[Rule] = []
        self._helpers: dict[str, str | None] = {}
        self._labels = set(main.rules)

    def rule_set(self, roots: list[str]) -> RuleSet:
        symbols = [self._symbol(_Definition(self._main, root)) for root in roots]
        start = symbols[0]
        if len(symbols) > 1:
            start = self._names.new(self._main.name.rpartition(".")[2] or "grammar")
            self._define(start, [((symbol,), 1 / len(symbols)) for symbol in symbols])
        for rule in self._agenda:
            self._define(self._symbols[rule], self._alternatives(rule.file.rules[rule.name], rule))
        return RuleSet(self._rules, start, self._helpers)

    def _symbol(self, rule: _Definition) -> str:
        """An imported rule goes by its own name, or by its full one if that is taken."""
        if rule not in self._symbols:
            wanted = f"{rule.file.name}.{rule.name}" if rule.name in self._labels else rule.name
            self._symbols[rule] = rule.name if rule.file is self._main else self._names.new(wanted)
            self._labels.add(rule.name)
            self._agenda.append(rule)
        return self._symbols[rule]

    def _define(self, symbol: str, variants: Variants) -> None:
        self._rules += [Rule(symbol, rhs, weight) for rhs, weight in variants or [((), 0.0)]]

    def _helper(self, owner: _Definition) -> str:
        name = self._names.new(f"@{self._symbols[owner]}_{len(self._helpers) + 1}")
        self._helpers[name] = None
        return name

    def _as_one(self, variants: Variants, owner: _Definition) -> Variants:
        if len(variants) < 2:
            return variants
        self._define(helper := self._helper(owner), variants)
        return [((helper,), 1.0)]

    def _alternatives(self, choice: Choice, owner: _Definition) -> Variants:
        heaviest = max(weight for weight, _ in choice.alternatives)
        total = sum(weight / heaviest for weight, _ in choice.alternatives)
        return [
            (rhs, weight / heaviest / total * factor)
            for weight, sequence in choice.alternatives
            for rhs, factor in self._sequence(sequence, owner)
        ]

    def _sequence(self, sequence: list[Expansion], owner: _Definition) -> Variants:
        variants: Variants = [((), 1.0)]
        for item in sequence:
            endings = self._item(item, owner)
            if len(variants) * len(endings) > MOST_VARIANTS:
                variants = self._as_one(variants, owner)
            variants = [(rhs + ending, weight * factor) for rhs, weight in variants for ending, factor in endings]
        return variants

    def _item(self, item: Expansion, owner: _Definition) -> Variants:
        if isinstance(item, str):
            return [((Terminal(item),), 1.0)]
        if isinstance(item, Reference):
            if item.name in ("NULL", "VOID"):
                return [((), 1.0)] if item.name == "NULL" else []
            return [((self._symbol(self._library.definition(owner.file, item)),), 1.0)]
        present: Variants
        if isinstance(item, Repeat):
            once, helper = self._as_one(self._item(item.body, owner), owner), self._helper(owner)
            self._define(helper, [(before + rhs, weight / 2) for rhs, weight in once for before in ((), (helper,))])
            present, absent = [((helper,), 1.0)], 1 / 2
        else:
            present, absent = self._as_one(self._alternatives(item, owner), owner), 1 / (len(item.alternatives) + 1)
        return (
            [((), absent), *((rhs, (1 - absent) * weight) for rhs, weight in present)]
            if item.may_be_absent
            else present
        )
