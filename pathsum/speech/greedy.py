"""The words that frames say with no model at all, in a time that is linear in their length."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

from fst import FrameSums
from grammars.frames import Frames
from grammars.transforms.lexicons import word_chain
from grammars.transforms.spelling import Alphabet, Spelling
from pathsum.speech.alignment import align
from pathsum.speech.lexicon import transducer_of
from pathsum.structures import Word

MOST_SUMMED_CELLS = 5_000_000  # frames × units


def spelled_words(frames: Frames, units: Sequence[Hashable]) -> tuple[list[Word], float | None]:
    """The words that these units spell, with the confidences of `align`, and the log weight of all their alignments.

    The weight is None if the input is too long to sum them, or if there are none.
    """
    alphabet = Alphabet(frames.symbols)
    texts = alphabet.words_of(units)
    words = align(frames, texts)
    if len(frames) * len(units) > MOST_SUMMED_CELLS:
        return words, None
    spellings: list[list[Spelling]] = [[alphabet.of_text(text)] for text in texts]
    chain = transducer_of(word_chain(spellings, alphabet), alphabet)
    log_weight = FrameSums.of_models([chain], frames).total(frames.log_probs)
    if log_weight == -math.inf:
        return words, None
    return words, log_weight
