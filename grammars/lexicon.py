"""What sets a lexicon apart from other transducers: it knows its units, and it writes in the next model's case."""

from __future__ import annotations

import warnings

from grammars.automata import Transducer
from grammars.errors import PathsumWarning
from grammars.model import Model, replaced
from grammars.transforms.word_case import forms_in_model, meet_only_in_another_case, recased
from grammars.units import Units, units_of
from grammars.vocabulary import Vocabulary


def as_lexicon(transducer: Transducer, units: Units) -> Transducer:
    """The transducer, whose symbols are these units."""
    return replaced(transducer, _units=units)


def lexicon_units(model: Model | None) -> Units | None:
    """The units that a lexicon was built for. None for any other model."""
    return getattr(model, "_units", None)


def units_read_by(model: Model) -> Units:
    """Likewise, or else what the model's symbols suggest, as for a lexicon that came back from an OpenFst file."""
    units = lexicon_units(model)
    return model.cached("units", lambda: units_of(model.symbols)) if units is None else units


def written_for(model: Model, reader: Model) -> Model:
    """The model as it is to stand before the `reader` in a cascade."""
    if not isinstance(model, Transducer) or reader.token_type is not None or reader.open_alphabet:
        return model
    # The last one is kept, with all that was compiled from it, since a loop gives the same cascade at each turn.
    memory: dict[str, tuple[Vocabulary, Transducer | None]] = model.cached("written for", dict)
    last = memory.get("last")
    if last is None or last[0] is not reader.vocabulary:
        last = memory["last"] = reader.vocabulary, _in_case_of(model, reader.vocabulary)
    return model if last[1] is None else last[1]


def _in_case_of(model: Transducer, vocabulary: Vocabulary) -> Transducer | None:
    """None if that changes nothing. Only a lexicon is changed, for another machine may mean the case it writes."""
    if lexicon_units(model) is None:
        if vocabulary.unknown and meet_only_in_another_case(model.output_symbols, vocabulary):
            message = f"the next model reads most of the words written as {vocabulary.unknown!r}, as their case differs"
            warnings.warn(message, PathsumWarning, stacklevel=2)
        return None
    forms = forms_in_model(model.output_symbols, vocabulary)
    if forms is None:
        return None
    words, arcs, output = recased(forms, model.source, model.label, model.output, model.target, model.log_weight)
    by_arc = {name: getattr(model, name)[arcs] for name in ("source", "label", "target", "log_weight")}
    return replaced(model, output_symbols=words, output=output, _output_table=None, **by_arc)
