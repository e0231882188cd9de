"""What is to be composed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from fst.core.constraint import Constraint
from fst.core.inputs import Input
from fst.core.machine import Machine, machine_of
from grammars.limits import Beam, Limits
from grammars.model import Model


class Problem(NamedTuple):
    """The first model reads the input, and each later one reads what the one before it writes.

    With no models, the input is a lattice on its own. `uses_openfst` says that pynini is to do the work.
    """

    models: Sequence[Model]
    input: Input
    limits: Limits
    beam: Beam | None = None
    constraint: Constraint | None = None
    uses_openfst: bool = False

    @property
    def machines(self) -> list[Machine]:
        return [machine_of(model) for model in self.models]
