"""What frames say with no model at all, in time that grows with their length."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from fst.frames.machine import of_models
from fst.frames.sums import total_and_marginals
from grammars.frames import Frames
from grammars.transforms.lexicons import word_chain
from grammars.transforms.spelling import Alphabet
from pathsum.speech.alignment import align
from pathsum.speech.lexicon import transducer_of
from pathsum.structures import Word

MOST_SUMMED_CELLS = 5_000_000  # frames × units


def spelled_words(frames: Frames, units: Sequence[Hashable]) -> tuple[list[Word], float | None]:
    """The words of these units, with the confidences of `align`; and the log weight of all alignments of those words,
    unless the input is too long to sum them.
    """
    alphabet = Alphabet(frames.symbols)
    texts = alphabet.words_of(units)
    if len(frames) * len(units) > MOST_SUMMED_CELLS:
        return align(frames, texts), None
    chain = transducer_of(word_chain([[alphabet.of_text(text)] for text in texts], alphabet), alphabet)
    machine = of_models((chain,), frames.symbols, frames.blank_column)
    log_weight = -math.inf if machine is None else total_and_marginals(machine, frames.log_probs, None)
    return align(frames, texts), log_weight if log_weight > -math.inf else None
