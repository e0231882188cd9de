"""An event on paths, in the form that the engine takes."""

from __future__ import annotations

from dataclasses import dataclass

from fst import Condition, Constraint, Counted, Trellis
from grammars.limits import Limits
from pathsum.events import language as ev
from pathsum.events.constraints import constraint_of
from pathsum.events.on_paths import PathEvents
from pathsum.events.path_channels import PathChannels, has_states_at_words


@dataclass(frozen=True)
class PathCondition(Condition):
    """It holds paths to the `event`, if there is one, and counts the occurrences of the `counted_atoms`."""

    channels: PathChannels
    limits: Limits
    event: ev.Event | None = None
    counted_atoms: tuple[ev.Atom, ...] = ()

    def __and__(self, later: PathCondition) -> PathCondition:
        event = self.event
        if later.event is not None:
            event = later.event if event is None else event & later.event
        return PathCondition(self.channels, self.limits, event, self.counted_atoms + later.counted_atoms)

    def fits_constraint(self) -> bool:
        channels = self.channels
        if channels.emits:
            return True
        atoms = [*self.counted_atoms, *(() if self.event is None else ev.atoms_in(self.event))]
        sequences = [atom for atom in atoms if isinstance(atom, ev.Pattern | ev.String)]
        on_output = [atom for atom in sequences if (atom.on or channels.default) == "output"]
        return not on_output or channels.of_output_words().fits_last_machine(on_output)

    def as_constraint(self) -> Constraint:
        return constraint_of(self.event, self.counted_atoms, self.channels, self.limits)

    def restricted(self, trellis: Trellis) -> Trellis:
        assert self.event is not None
        return self._on(trellis).restricted(self.event)

    def counted(self, trellis: Trellis) -> Counted:
        return self._on(trellis).counted(self.counted_atoms)

    def _on(self, trellis: Trellis) -> PathEvents:
        own = self.channels
        channels = own.of_last_machine(["symbols", "states"]) | {"output": own.of_output_words()}
        return PathEvents(trellis, own.evidence, channels, own.default, self.limits, has_states_at_words(own.models))
