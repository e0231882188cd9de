"""What a cascade reads or writes, as whole words with their times: along one path, or as a lattice of them all."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np

from fst import ArcPath, LexiconSteps, Steps, Trellis, WordLattice, WordSteps
from grammars.algebra.graph import relabeled
from grammars.algebra.path_sums import PathSums
from grammars.algebra.semiring import LOG
from grammars.model import Model
from grammars.weights import Array
from pathsum.events.output import Output
from pathsum.events.path_channels import PathChannels
from pathsum.evidence import Evidence

# Words less likely than a floor are left out of a lattice, or it would have each word between every two frames.
EXACT_FLOOR = 1e-15
BEAM_FLOOR = 1e-7
# A trellis with fewer arcs and fewer paths than these needs no floor.
FEW_ARCS = 10_000
FEW_PATHS = 100_000


def has_few_paths(trellis: Trellis) -> bool:
    """Whether the trellis is small enough for all of its words to be kept."""
    if len(trellis.graph.source) >= FEW_ARCS:
        return False
    log_count = PathSums(trellis.graph.unweighted()).total(LOG)
    return log_count < math.log(FEW_PATHS)


def wording_of(channels: PathChannels, on: str) -> Wording:
    """The wording of what is read (`on` is "symbols") or written ("output")."""
    evidence = channels.evidence
    output = channels.output if on == "output" else Output((), evidence.symbols)
    return Wording(channels.models, evidence, output)


class Wording:
    """Gathers the steps of paths into the whole words of `output`."""

    def __init__(self, models: Sequence[Model], evidence: Evidence, output: Output) -> None:
        self._models = models
        self._evidence = evidence
        self._output = output

    def along(self, path: ArcPath) -> tuple[tuple[Hashable, ...], Array]:
        """A path's words, and their times as rows (begin, end), with NaN for none."""
        if path.steps is not None:
            return self._of_steps(path.steps).along_path()
        if self._output.stage is not None and path.written is not None:
            word = path.written
        else:
            word = self._evidence.symbols_on(path.read_arc)
        lexicon = None
        if self._output.spelled >= 0:  # a path with no steps has one model, so that is the lexicon
            (model,) = self._models
            unit = relabeled(self._evidence.symbols_on(path.read_arc), model.vocabulary.ids(self._evidence.symbols))
            lexicon = LexiconSteps(model, unit, begins_word=np.zeros(len(unit), bool))
        return self._word_steps(path, word, lexicon).along_path()

    def lattice(self, trellis: Trellis, floor: float, keep_links: bool = False) -> WordLattice:
        """The lattice of the trellis's words, less those whose posterior is under `floor`."""
        return self._of_steps(trellis.steps).lattice(trellis, floor, keep_links)

    def floor_for(self, trellis: Trellis, is_exact: bool) -> float:
        """The posterior under which a word is to be left out of the trellis's lattice."""
        if has_few_paths(trellis):
            return 0.0
        # Any spelling can be an unknown word, so a large graph of them has too many to keep the faintest.
        has_many_spellings = self._output.spelled >= 0 and len(trellis.graph.source) >= FEW_ARCS
        return EXACT_FLOOR if is_exact and not has_many_spellings else BEAM_FLOOR

    def _of_steps(self, steps: Steps) -> WordSteps:
        output = self._output
        word = output.words_on(steps, self._evidence.symbols_on(steps.read_arc))
        lexicon = None
        if output.spelled >= 0:
            model = self._models[output.spelling_stage]
            lexicon = LexiconSteps(model, output.units_on(steps), output.word_starts_on(steps))
        return self._word_steps(steps, word, lexicon)

    def _word_steps(self, steps: Steps | ArcPath, word: Array, lexicon: LexiconSteps | None) -> WordSteps:
        writer = None
        if self._output.stage is not None:
            writer = next(model for model in self._models if model.emits or model.rewrites)
        return WordSteps(self._evidence, steps, word, self._output.names, writer, self._output.spelled, lexicon)
