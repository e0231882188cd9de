"""How a sum over paths is computed. These names are the front door: nothing outside imports from deeper in."""

from fst.batch.string_batch import StringBatch
from fst.composition import Composition, expected_count
from fst.core.cells import Cells, Kind
from fst.core.constraint import DEAD, Constraint, ConstraintAutomaton
from fst.core.inputs import Input
from fst.core.problem import Problem
from fst.core.steps import ArcPath, LazyPath, Steps
from fst.core.strings import JoinedTokens, NotAString, PackedStrings
from fst.explicit.condition import Condition, Counted
from fst.explicit.trellis import Trellis
from fst.frames.segments import spelling_probabilities
from fst.openfst.bridge import bracketed, from_pynini, is_fst, require_pynini, to_pynini
from fst.openfst.static_graph import behind_ctc, static_graph
from fst.questions.beam_lag import deepest_lag
from fst.questions.bounds import merged_max_marginals
from fst.questions.forward_backward import forward_backward
from fst.questions.frame_sums import FrameSums
from fst.questions.gaps import with_gaps_filled
from fst.questions.plain_beam import beam_path
from fst.questions.rescoring import rescored_by_tags, rescored_by_words
from fst.questions.state_path import path_through_states
from fst.streaming import StreamingSearch
from fst.strings.ngram_scores import sentence_log_totals
from fst.strings.prefix import PrefixWeights
from fst.words.alignments import Alignment, Alignments
from fst.words.steps import LexiconSteps, WordLattice, WordSteps

__all__ = [
    # A composition: what goes in, and what comes out.
    "Problem",
    "Input",
    "Composition",
    "StreamingSearch",
    "Kind",
    "Cells",
    "ArcPath",
    "LazyPath",
    "Steps",
    "Trellis",
    # Events.
    "Condition",
    "Counted",
    "Constraint",
    "ConstraintAutomaton",
    "DEAD",
    # Questions that are written once over those.
    "beam_path",
    "deepest_lag",
    "expected_count",
    "forward_backward",
    "merged_max_marginals",
    "path_through_states",
    "rescored_by_tags",
    "rescored_by_words",
    "with_gaps_filled",
    # Jobs with a form of their own.
    "StringBatch",
    "PackedStrings",
    "JoinedTokens",
    "NotAString",
    "sentence_log_totals",
    "FrameSums",
    "PrefixWeights",
    "spelling_probabilities",
    # Whole words.
    "WordSteps",
    "LexiconSteps",
    "WordLattice",
    "Alignments",
    "Alignment",
    # OpenFst.
    "behind_ctc",
    "bracketed",
    "from_pynini",
    "is_fst",
    "require_pynini",
    "static_graph",
    "to_pynini",
]
