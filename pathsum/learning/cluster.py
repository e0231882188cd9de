"""The E-step on Dask."""

from __future__ import annotations

from collections.abc import Sequence
from operator import add
from typing import Any

from pathsum.learning.counting import Job, Statistics, Weights, reduced, statistics_of
from pathsum.parallel.cluster import Placed, Resident


class ClusterCorpus:
    """A corpus whose shards stay on a cluster's workers from one iteration to the next."""

    def __init__(self, job: Job, shards: Sequence[bytes], client: Any) -> None:
        self.resident = Resident(client, job, shards)

    def expected_counts(self, weights: Weights) -> Statistics:
        """Each worker counts its shards, and the counts are summed among the workers."""
        resident = self.resident

        def plus(earlier: Placed, later: Placed) -> Placed:
            # Adding on the later part's worker sends the running sum between two workers only once. A high priority
            # frees the parts early.
            return resident.run(later.worker, add, earlier.future, later.future, priority=1)

        def submit() -> list[Placed]:
            parts = resident.each(statistics_of, resident.send(weights))
            return [reduced(parts, plus)]

        (total,) = resident.gathered(submit)
        return total
