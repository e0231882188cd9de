"""The questions that only a posterior over paths answers."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NoReturn, cast

from grammars.algebra.semiring import LOG, MAX
from grammars.automata import Transducer
from grammars.errors import PathsumError
from pathsum.decoding.consensus import words
from pathsum.decoding.path_strings import best_strings_of_paths, best_strings_of_words
from pathsum.decoding.paths import decoded_path
from pathsum.distributions.base import Distribution, required_input
from pathsum.distributions.paths import PathDistribution
from pathsum.distributions.whole_words import whole_words
from pathsum.posteriors.base import Posterior, checked_side
from pathsum.questions.entities import span_marginals
from pathsum.questions.frames import frame_marginals
from pathsum.questions.path_tables import edge_marginals, log_backward, log_forward
from pathsum.questions.timed_words import timed_words
from pathsum.questions.transducers import to_transducer
from pathsum.structures import Path, Reading, Structure, Word
from pathsum.table import Table, entropies


class PathPosterior(Posterior[Path]):
    """Over the paths of a finite-state model, a cascade, or a lattice on its own.

    With no input, tables have no position axis. A lattice on its own has its nodes as states, and none either.
    """

    _distribution: PathDistribution

    def edge_marginals(self) -> Table:
        """[position, state, next_state]."""
        return edge_marginals(self._distribution, LOG)

    def max_edge_marginals(self) -> Table:
        return edge_marginals(self._distribution, MAX)

    def log_forward(self) -> Table:
        """The weight of all ways to the state. In an HMM it includes the state's own emission."""
        return log_forward(self._distribution)

    def log_backward(self) -> Table:
        """The weight of all ways on from the state. Forward plus backward, less log_total, is the log marginal."""
        return log_backward(self._distribution)

    def position_entropy(self) -> Table:
        """[position]: the entropy of the state there, given that the path has a state there."""
        required_input(self._distribution, "position_entropy")
        if not self._distribution.models:
            raise PathsumError("a lattice on its own has no states at its positions; see confusion_network")
        table = self.marginals()
        return entropies(table.dimensions[:1], *table.entries())

    def entropy(self) -> float:
        self._distribution.require_mass()
        return self._distribution.entropy()

    def _entropy_beside(self, other: Posterior[Any]) -> float:
        from pathsum.questions.cross_entropy import comparable  # which imports every kind of distribution

        return cast(PathDistribution, comparable(self._distribution, other._distribution)[0]).entropy()

    def to_transducer(self) -> Transducer:
        """The whole composition, words in and output out, pushed so that its paths sum to 1."""
        return to_transducer(self._distribution)

    def span_marginals(self, scheme: str | None = None) -> Table:
        """The probability of each whole entity, from states that are named as entity tags.

        Parameters
        ----------
        scheme : str, optional
            The tagging scheme, as for `nn.CRF`. Tags such as B-PER are read rightly without it, in every scheme.
            Give "IO" where the states are O and plain types, such as PER.

        Returns
        -------
        Table
            [start, end, label], where `end` is one past the entity's last token.

        Raises
        ------
        PathsumError
            If the states are not such tags, or the model has no single state for each token.
        """
        return span_marginals(self._distribution, scheme)

    def frame_marginals(self) -> Table:
        """[frame, symbol], blank included: the posterior of each entry of the Frames."""
        return frame_marginals(self._distribution)

    def _words_on(self, on: str | None) -> str | None:
        """Which words to gather into a lattice; None for the input's own arcs, which are words already."""
        side = checked_side(on)
        if self._distribution.evidence.frames is not None:
            return side or "output"
        return "output" if side == "output" else None

    def _of_words(self, on: str | None) -> Distribution[Path]:
        side = self._words_on(on)
        return self._distribution if side is None else whole_words(self._distribution, side)

    def _words(self, path: Structure, on: str | None) -> list[Word]:
        side = self._words_on(on)
        return words(self._distribution, path) if side is None else timed_words(self._distribution, path, side)

    def _decoded(self, method: str, options: dict[str, Any]) -> Path:
        return decoded_path(self._distribution, method, **options)

    def _best_strings(self, on: str | None) -> Iterator[Reading]:
        if on in (None, "output") and self._distribution.channels.shows_wording:
            return best_strings_of_words(self._distribution)
        return best_strings_of_paths(self._distribution.with_channel(on), on)

    def _pruned(
        self, threshold: float | None, beam: float | None, coarse: Mapping[Any, Hashable] | None
    ) -> PathDistribution:
        from pathsum.questions.pruning import pruned_paths  # which imports what trees need too

        return pruned_paths(self._distribution, threshold, beam, coarse)

    def _only_for_grammars(self, *_: Any) -> NoReturn:
        raise PathsumError(
            "a finite-state model has no spans or rules; see log_forward, log_backward and edge_marginals"
        )

    log_inside = log_outside = rule_marginals = max_rule_marginals = rule_counts = _only_for_grammars
