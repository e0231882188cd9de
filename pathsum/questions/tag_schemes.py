"""What the names of entity tags mean: which tags make up one entity, and which sequences a scheme allows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from grammars.errors import PathsumError, listed, unknown_name
from grammars.weights import Array, numbered

_TAG = re.compile(r"([BIMELSUW])(?:[-_](.+))?", re.DOTALL)
_ROLE_OF_LETTER = {"B": "B", "I": "I", "M": "I", "E": "E", "L": "E", "S": "S", "U": "S", "W": "S"}

Marking = Literal["always", "between", "optional"]  # "between" is only where two entities of one type touch


class _Rules(NamedTuple):
    """The roles that a scheme has besides O, and when it marks an entity's first tag and its last."""

    roles: str
    first: Marking
    last: Marking


_SCHEMES = {
    "IO": _Rules("I", "optional", "optional"),
    "IOB1": _Rules("BI", "between", "optional"),
    **dict.fromkeys(["BIO", "IOB2"], _Rules("BI", "always", "optional")),
    "IOE1": _Rules("IE", "optional", "between"),
    "IOE2": _Rules("IE", "optional", "always"),
    **dict.fromkeys(["BIOES", "IOBES", "BILOU", "BMES", "BMEWO"], _Rules("BIES", "always", "always")),
}


class Forbidden(NamedTuple):
    """Masks of the tags that cannot come first, the transitions [from, to], and the tags that cannot come last."""

    starts: Array
    transitions: Array
    ends: Array


class TagSet:
    """Tags such as O, B-PER and I-PER, in the named scheme, or else in the one that their names suggest.

    `role` is each tag's B, I, E, S or O, whatever letter it is written with. `type_of` is its index in `types`, or -1
    for O.
    """

    def __init__(self, tags: Sequence[Hashable], scheme: str | None = None) -> None:
        rules = None if scheme is None else _rules_named(scheme)
        parts = _roles_and_types(tags, has_plain_names=rules == _SCHEMES["IO"])
        index = numbered(kind for role, kind in parts if role != "O")
        self._tags = tags
        self._scheme = scheme
        self.types = tuple(index)
        self.role = np.array([role for role, _ in parts])
        self.type_of = np.array([index.get(kind, -1) for _, kind in parts])
        self._rules = rules or self._guessed_rules()
        if scheme is not None:
            self._check_fit()

    def continues(self) -> Array:
        """[q, r] holds if r extends q's entity. As in conlleval, an I or an E that extends nothing begins an entity.

        This one rule is right for every sequence that any of the schemes allows.
        """
        return self._same_type() & self._has_role("BI")[:, None] & self._has_role("IE")

    def forbidden(self) -> Forbidden:
        """The first tags, transitions and last tags that break the scheme."""
        size = len(self.role)
        starts = np.zeros(size, bool)
        transitions = np.zeros((size, size), bool)
        ends = np.zeros(size, bool)
        if self._rules.first != "optional":
            starts, gives_predecessor = self._needing_a_predecessor()
            transitions |= starts & ~gives_predecessor
        if self._rules.last != "optional":
            ends, gives_successor = self._needing_a_successor()
            transitions |= ends[:, None] & ~gives_successor
        return Forbidden(starts, transitions, ends)

    def breach(self, allowed: Array) -> str | None:
        """Why no sequence keeps both to the scheme and to allowed[position, tag]; None if one does."""
        if not allowed.any(axis=1).all():
            return None  # the fault is not the scheme's
        forbidden = self.forbidden()
        reached = allowed[0] & ~forbidden.starts
        if not reached.any():
            return self._refusal(f"{self._listed(allowed[0])} cannot come first")
        for allowed_here in allowed[1:]:
            following = allowed_here & ~forbidden.transitions[reached].all(axis=0)
            if not following.any():
                return self._refusal(f"{self._listed(allowed_here)} cannot follow {self._listed(reached)}")
            reached = following
        if forbidden.ends[reached].all():
            return self._refusal(f"{self._listed(reached)} cannot come last")
        return None

    def _refusal(self, fault: str) -> str:
        if self._scheme is not None:
            return f"{fault} in the scheme {self._scheme}"
        refusal = f"{fault} in the scheme that the labels suggest"
        if self._has_role("BIO").all():
            return f'{refusal}, BIO; if an I tag may begin an entity, give scheme="IOB1"'
        if self._has_role("IEO").all():
            return f'{refusal}, IOE2; if an I tag may end an entity, give scheme="IOE1"'
        return refusal

    def _listed(self, chosen: Array) -> str:
        return listed([self._tags[number] for number in np.flatnonzero(chosen).tolist()], 4)

    def _needing_a_predecessor(self) -> tuple[Array, Array]:
        """The tags that must follow a tag of their own type, and the transitions that satisfy them."""
        if self._rules.first == "between":
            return self._has_role("B"), self._same_type()
        return self._has_role("IE"), self.continues()

    def _needing_a_successor(self) -> tuple[Array, Array]:
        """The tags that a tag of their own type must follow, and the transitions that satisfy them."""
        if self._rules.last == "between":
            return self._has_role("E"), self._same_type()
        return self._has_role("BI"), self.continues()

    def _has_role(self, roles: str) -> Array:
        return np.isin(self.role, list(roles))

    def _same_type(self) -> Array:
        return self.type_of[:, None] == self.type_of

    def _lacking(self, roles: str, partner: str) -> Array:
        """The tags with one of these roles whose type has no tag with the partner's role."""
        return self._has_role(roles) & ~np.isin(self.type_of, self.type_of[self.role == partner])

    def _guessed_rules(self) -> _Rules:
        """Demands B tags, or E tags, only if every type has one. Otherwise some tag could never be used."""
        first: Marking = "optional" if self._lacking("IE", "B").any() else "always"
        last: Marking = "optional" if self._lacking("BI", "E").any() else "always"
        return _Rules("BIES", first, last)

    def _check_fit(self) -> None:
        """Refuses tags that the named scheme could never use."""

        def refuse(wrong: Array, reason: str) -> None:
            if wrong.any():
                raise PathsumError(f"the scheme {self._scheme} cannot use {self._listed(wrong)}: {reason}")

        refuse(~self._has_role(self._rules.roles + "O"), "it has no tags of that kind")
        if self._rules.first == "always":
            refuse(self._lacking("IE", "B"), "no tag begins that type of entity")
        if self._rules.last == "always":
            refuse(self._lacking("BI", "E"), "no tag ends that type of entity")
        if "between" in (self._rules.first, self._rules.last):
            refuse(self._lacking("BE", "I"), "that type of entity has no I tag")


def _rules_named(scheme: str) -> _Rules:
    if not isinstance(scheme, str) or scheme.upper() not in _SCHEMES:
        raise unknown_name("scheme", scheme, _SCHEMES, most=len(_SCHEMES))
    return _SCHEMES[scheme.upper()]


def _roles_and_types(tags: Sequence[Hashable], has_plain_names: bool) -> list[tuple[str, str | None]]:
    """Each tag's role and type of entity.

    With `has_plain_names`, a name such as PER is an I tag. That is never guessed, since any name would pass for one.
    """
    parts: list[tuple[str, str | None]] = []
    unread = []
    for tag in tags:
        if tag == "O":
            parts.append(("O", None))
        elif match := _TAG.fullmatch(str(tag)):
            parts.append((_ROLE_OF_LETTER[match[1]], match[2] or "entity"))
        elif has_plain_names:
            parts.append(("I", str(tag)))
        else:
            unread.append(tag)
    if unread or all(role == "O" for role, _ in parts):
        raise PathsumError(
            "entities need states named as in BIO, BIOES or a like scheme, such as O, B-PER and I-PER, "
            f'not {listed(unread or tags, 4)}; for plain names such as O and PER, give scheme="IO"'
        )
    return parts
