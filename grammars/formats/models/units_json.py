"""The field "units" of a lexicon's JSON: what its symbols mean, which their names alone may not show."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from grammars.errors import FormatError
from grammars.spelling.schemes import AFFIXES, SCHEMES, Convention
from grammars.units import Units, built

# The rest of a convention bears only on whole texts, and a lexicon writes words.
_FLAGS = ("has_byte_fallback", "marks_first_word", "is_lowered")
_TYPES = {"scheme": str, "affix": str, "separators": list, "marks": list, **dict.fromkeys(_FLAGS, bool)}


def units_fields(units: Units) -> dict[str, Any]:
    convention = units.convention
    return {
        "scheme": convention.scheme,
        "affix": convention.affix,
        "blank": units.blank_column,
        "separators": list(convention.separators),
        "marks": sorted(convention.marks),
        **{flag: getattr(convention, flag) for flag in _FLAGS},
    }


def units_from(fields: dict[str, Any], symbols: Sequence[Hashable]) -> Units:
    if fields.keys() != {*_TYPES, "blank"}:
        raise FormatError(f'"units" must have just the fields blank, {", ".join(_TYPES)}')
    for key, kind in _TYPES.items():
        value = fields[key]
        has_wrong_name = isinstance(value, list) and not all(isinstance(name, str) for name in value)
        if has_wrong_name or not isinstance(value, kind):
            raise FormatError(f'"{key}" of "units" must be a {"list of names" if kind is list else kind.__name__}')
    scheme = fields["scheme"]
    affix = fields["affix"]
    blank = fields["blank"]
    if scheme not in SCHEMES or (scheme in AFFIXES) != bool(affix):
        raise FormatError(f'"units" has no scheme {scheme!r:.60} with the affix {affix!r:.60}')
    if blank is not None and not (type(blank) is int and 0 <= blank < len(symbols)):
        raise FormatError('"blank" of "units" must be null, or the place of one of the symbols')
    flags = {flag: fields[flag] for flag in _FLAGS}
    convention = Convention(scheme, affix, tuple(fields["separators"]), frozenset(fields["marks"]), **flags)
    return built(symbols, convention, blank)
