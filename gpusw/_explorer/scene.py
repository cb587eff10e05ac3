"""All that the page's controls say, as plain data; and the calls that it stands for."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any

from gpusw import graphs, pick, sir
from gpusw.network import Network

MODELS = {
    "SI": ("infect",),
    "SIR": ("infect", "recover"),
    "SIS": ("infect", "recover"),
    "SEIR": ("infect", "recover", "onset"),
    "SIRS": ("infect", "recover", "wane"),
}
# The controls that each kind of network has.
NETWORKS = {
    "ring": ("n", "k"),
    "rewired": ("n", "k", "p"),
    "shortcuts": ("n", "d", "lam"),
    "grid": ("n", "d", "lam"),
    "given": (),
}
# By their names on the command line: the function of `pick`, and its further settings.
RULES: dict[str, tuple[str, dict[str, int]]] = {
    "random": ("random", {}),
    "degree": ("by_degree", {}),
    "far-edges": ("far_edges", {}),
    "barriers": ("barriers", {"width": 2, "start": 1}),
    "best": ("best", {"samples": 1000}),
}
NOBODY = "nobody"


@dataclass(frozen=True, eq=False)
class Given:
    """The user's network, and where it came from if that is known."""

    network: Network
    recipe: graphs.Recipe | None = None
    path: str | None = None
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Scene:
    given: Given | None = None
    network: str = "rewired"
    n: int = 200
    k: int = 4
    p: float = 0.05
    d: int = 2
    lam: float = 0.05
    model: str = "SIR"
    infect: float = 0.3
    recover: float = 0.3
    onset: float = 0.5
    wane: float = 0.1
    rule: str = NOBODY
    count: int = 12
    campaign: bool = False  # Whether the rule gives doses during the outbreak, and not before it.
    delay: int = 2
    doses: int = 5
    sources: tuple[Any, ...] = ()  # These three come from clicks. With no source, one is random.
    immune: tuple[Any, ...] = ()
    edges: tuple[tuple[Any, Any], ...] = ()
    replicates: int = 10_000
    max_steps: int = 200
    seed: int = 1
    run: int = 0  # The replicate on screen.
    risk: bool = False

    @property
    def recipe(self) -> str | None:
        if self.network == "given":
            return str(self.given.recipe) if self.given and self.given.recipe else None
        square = round(math.sqrt(self.n)) ** 2
        return {
            "ring": f"ring-lattice:n={self.n},k={self.k}",
            "rewired": f"watts-strogatz:n={self.n},k={self.k},p={self.p:g}",
            "shortcuts": f"small-world:n={self.n},d={self.d},lam={self.lam:g}",
            "grid": f"small-world:n={square},d={self.d},lam={self.lam:g},dim=2",
        }[self.network]

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in MODELS[self.model]}

    @property
    def doses_by_rule(self) -> bool:
        return self.rule != NOBODY and self.campaign

    @property
    def rule_settings(self) -> dict[str, int]:
        """A campaign goes on for as long as it has candidates, where the rule allows that."""
        is_endless = self.campaign and self.rule not in ("barriers", "best")
        return ({} if is_endless else {"count": self.count}) | RULES[self.rule][1]

    def base(self) -> Network:
        """The network without the edges that clicks added."""
        if self.recipe is None:
            assert self.given is not None
            return self.given.network
        return _built(self.recipe, self.seed)

    def build(self) -> Network:
        return _edited(self.base(), self.edges) if self.edges else self.base()

    def simulate(self, **more: Any) -> Any:
        options: dict[str, Any] = {"max_steps": self.max_steps, "seed": self.seed}
        options |= {
            name: list(getattr(self, name)) for name in ("sources", "immune") if getattr(self, name)
        }
        if self.rule != NOBODY:
            rule = getattr(pick, RULES[self.rule][0])(**self.rule_settings)
            options |= (
                {"campaign": sir.Campaign(rule, self.delay, self.doses)}
                if self.campaign
                else {"immune": rule}
            )
        return sir.simulate(
            self.build(), getattr(sir, self.model)(**self.parameters), **options, **more
        )

    def without_clicks(self) -> "Scene":
        return replace(self, sources=(), immune=(), edges=())


@functools.lru_cache(4)
def _built(recipe: str, seed: int) -> Network:
    return graphs.recipe(recipe).build(seed=seed)


@functools.lru_cache(2)
def _edited(net: Network, edges: tuple[tuple[Any, Any], ...]) -> Network:
    return graphs.add_edges(net, edges, weights=None if net.weights is None else [1] * len(edges))


# Each has its settings, and what to try.
PRESETS: dict[str, tuple[dict[str, Any], str]] = {
    "Adamic: diffusion on a small world": (
        {"network": "rewired", "n": 200, "k": 4, "p": 0.01, "model": "SI", "infect": 0.2},
        "Nobody recovers. Raise the rewiring, and see the straight curve bend into an S.",
    ),
    "IONTW: barriers on a ring": (
        {"network": "shortcuts", "n": 120, "d": 2, "lam": 0.0, "infect": 0.9, "recover": 1.0}
        | {"rule": "barriers", "count": 12},
        "Pairs of immune nodes hold an outbreak to 18. Add shortcuts, or immunise at random.",
    ),
    "Watts and Strogatz: the sweep": (
        {"network": "rewired", "n": 1000, "k": 10, "p": 0.001, "infect": 0.3, "recover": 1.0},
        "Sweep the rewiring: distances fall, and outbreaks grow, long before clustering goes.",
    ),
    "Pandit and Amritkar: a campaign": (
        {"network": "rewired", "n": 1000, "k": 20, "p": 0.0084, "infect": 1.0, "recover": 1.0}
        | {"rule": "far-edges", "campaign": True, "delay": 2, "doses": 40},
        "Doses go to the ends of far edges. Give them at random or by degree, or start later.",
    ),
}
