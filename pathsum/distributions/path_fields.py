"""A path of the composition, under the user's names."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from fst import ArcPath
from grammars.model import Model
from grammars.vocabulary import decoded
from grammars.weights import Array
from pathsum.distributions.output_words import wording_of
from pathsum.events.path_channels import PathChannels
from pathsum.structures import tagged_fields


def path_fields(channels: PathChannels, path: ArcPath) -> dict[str, Any]:
    """The fields of a `Path`."""
    models, evidence = channels.models, channels.evidence
    enters = path.state >= 0
    if evidence.is_string and len(models) == 1 and models[0].emits:
        return tagged_fields(evidence.tokens, _state_names(models[0], path.state[enters]), path.log_weight)

    word = evidence.words_along(path)
    reads = word >= 0
    symbols = tuple(decoded(channels.symbols, word[reads]))
    states = decoded(channels.states, path.state[enters])
    arc_symbols = decoded(channels.symbols, word[enters])
    if models:
        del arc_symbols[:1]  # the first state is entered by no arc of the model's
    else:
        states.insert(0, evidence.lattice.start)
    # A language model's history says nothing about a word.
    word_states: tuple[Hashable, ...] = (None,) * len(symbols)
    if models and not models[-1].backs_off:
        word_states = tuple(decoded(channels.states, path.state[reads]))

    fields = {
        "states": tuple(states),
        "symbols": symbols,
        "output": _output(channels, path, word) if channels.emits or channels.writes_own_words else symbols,
        "arcs": () if channels.emits else tuple(zip(states, arc_symbols, states[1:])),
        "word_states": word_states,
        "word_arcs": None if evidence.is_absent else tuple(path.input_arc[reads].tolist()),
        "token_type": channels.output_token_type,
        "log_weight": path.log_weight,
    }
    if evidence.frames is not None:  # paths that differ only in how long a unit is held are not equal
        fields["alignment"] = tuple(path.input_arc[path.input_arc >= 0].tolist())
    return fields


def _output(channels: PathChannels, path: ArcPath, word: Array) -> tuple[Hashable, ...]:
    if channels.shows_wording:
        return wording_of(channels, "output").along(path)[0]
    written = path.written
    if path.steps is not None and channels.has_stand_ins:
        written = channels.output.words_on(path.steps, word)
    assert written is not None
    return tuple(decoded(channels.written, written[written >= 0]))


def _state_names(model: Model, states: Array) -> tuple[Hashable, ...]:
    names = model.cached("state names", lambda: np.fromiter(model.reported_states, object, len(model.reported_states)))
    return tuple(names[states].tolist())
