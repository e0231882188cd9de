"""What samples and ranked paths need of a route: its backward values, as the options at one place at a time.

A *place* is a state at a node, as one number. An *option* is an arc from there, or stopping. Its *mark* is whatever
number the route needs to tell which arc it was. Each route gives a *view*, which implements `list_options`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from grammars.support.compiled import interface
from grammars.weights import Array

END = -1  # the place after a stop


class Options(NamedTuple):
    """Room for the options at one place."""

    score: Array
    target: Array
    mark: Array


class Backtrace(NamedTuple):
    """A path's places, and the mark of the option taken at each. The last option is its stop."""

    places: Array
    marks: Array


class Traversal(NamedTuple):
    view: Any
    start: int  # a place
    steps: int  # about the length of a path
    degree: int  # at least the number of options at any place

    def options(self) -> Options:
        return Options(np.empty(self.degree), np.empty(self.degree, np.int64), np.empty(self.degree, np.int64))


@interface
def list_options(view: Any, place: int, options: Options) -> int:
    """Lists the options at a place, and returns their number.

    In a view of maxima, a score is the log weight of the best path that begins with the option, up to a constant. In a
    view of sums, it is in proportion to the summed weight of those paths.
    """
    raise NotImplementedError
