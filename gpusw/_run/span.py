"""Which replicates a call runs, and on which networks."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from gpusw import rng
from gpusw._generate.recipes import Recipe, is_random
from gpusw._support import checks
from gpusw.convert import as_network
from gpusw.errors import GpuswError, option
from gpusw.network.contacts import static
from gpusw.network.core import Network

ONE_DRAW = "the error is for one network of this recipe, and another seed draws another"
ONE_NETWORK = f"{ONE_DRAW}; set {option('replicates_per_network')} to cover them all"


@dataclass(frozen=True)
class Span:
    subject: Any  # A recipe, a network, contacts, or another library's graph.
    replicates: int
    first: int
    each: int | None  # Replicates on each network, if there is more than one network.
    batch_size: int | None
    seed: int
    recipe: Recipe | None = None  # It stays known once the subject is its network.

    @classmethod
    def of(
        cls, net: Any, *, replicates: Any, first: Any, each: Any, batch_size: Any, seed: Any
    ) -> "Span":
        if each is not None and not isinstance(net, Recipe):
            raise GpuswError(
                f"{option('replicates_per_network')} needs a recipe; give one in place of the "
                "network"
            )
        return cls(
            subject=net,
            replicates=checks.integer("replicates", replicates, 1, 2**61),
            first=checks.integer("first_replicate", first, 0, 2**61),
            each=None if each is None else checks.integer("replicates_per_network", each, 1),
            batch_size=None if batch_size is None else checks.integer("batch_size", batch_size, 1),
            seed=checks.seed(seed),
            recipe=net if isinstance(net, Recipe) else None,
        )

    @property
    def stop(self) -> int:
        return self.first + self.replicates

    @functools.cached_property
    def first_network(self) -> Network:
        if not isinstance(self.subject, Recipe):
            return as_network(static(self.subject))
        return self.subject.build(seed=self.seed, index=self.first // self.each if self.each else 0)

    @property
    def is_one_draw(self) -> bool:
        """Whether a random recipe gave a single network, whose luck no standard error covers."""
        return isinstance(self.subject, Recipe) and is_random(self.subject) and not self.each

    def networks(self) -> Iterator[tuple[Network, int, int]]:
        """Each network, with the first replicate on it and the one after its last."""
        first, net = self.first, self.first_network
        while self.each and (stop := (first // self.each + 1) * self.each) < self.stop:
            yield net, first, stop
            first, net = stop, self.subject.build(seed=self.seed, index=stop // self.each)
        yield net, first, self.stop

    def describe(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "stream_version": rng.STREAM_VERSION,
            "replicates": self.replicates,
            "first_replicate": self.first,
            "replicates_per_network": self.each,
        }
