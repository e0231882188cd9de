"""What training gives back."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from grammars.support.display import Displayed

Trained = TypeVar("Trained")


@dataclass(repr=False)
class FitResult(Displayed, Generic[Trained]):
    """Each likelihood is that of the model before an update, so `model` is one update past the last of them.

    `skipped` counts the impossible inputs. With restarts, all this is of the best start, and `start` says which.
    `observations` counts the tokens that were given and observed; a lattice or Frames counts as one.
    """

    model: Trained
    log_likelihoods: list[float] = field(default_factory=list)
    held_out_log_likelihoods: list[float] = field(default_factory=list)
    skipped: int = 0
    converged: bool = False
    start: int = 0
    free_parameters: int | None = None
    observations: float | None = None

    @property
    def aic(self) -> float | None:
        """Akaike's criterion, from the last likelihood; lower is better. None if no iteration ran."""
        return self._penalized(2.0)

    @property
    def bic(self) -> float | None:
        """The Bayesian criterion, likewise."""
        return self._penalized(math.log(self.observations)) if self.observations else None

    def _penalized(self, cost: float) -> float | None:
        if self.free_parameters is None or not self.log_likelihoods:
            return None
        return cost * self.free_parameters - 2 * self.log_likelihoods[-1]

    def criteria(self) -> str:
        """The number of free parameters, AIC and BIC, as far as they are known."""
        size = self.free_parameters
        parts = [] if size is None else [_number_of(size, "free parameter")]
        parts += [f"{name} {value:.8g}" for name, value in (("AIC", self.aic), ("BIC", self.bic)) if value is not None]
        return "; ".join(parts)

    @property
    def iterations(self) -> int:
        return len(self.log_likelihoods)

    def summary(self) -> str:
        """One line on how the training went."""
        steps = _number_of(self.iterations, "iteration")
        parts = [f"converged in {steps}" if self.converged else f"not converged after {steps}"]
        for name, values in ("log likelihood", self.log_likelihoods), ("held out", self.held_out_log_likelihoods):
            if len(values) == 1:
                parts.append(f"{name} {values[0]:.8g}")
            elif values:
                parts.append(f"{name} {values[0]:.8g} to {values[-1]:.8g}")
        if self.skipped:
            parts.append(f"{self.skipped:,} skipped")
        return "; ".join(parts)

    def __repr__(self) -> str:
        return f"<FitResult: {self.summary()}>"


def _number_of(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
