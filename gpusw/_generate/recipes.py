"""Recipes: generators named as plain data."""

import functools
import inspect
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, ParamSpec

import numpy as np

from gpusw import rng
from gpusw._support import arrays, checks, stream
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.network import values
from gpusw.network.core import Network, parts_of, revised, topology_of
from gpusw.network.labels import Labels
from gpusw.network.simplify import simplify
from gpusw.network.topology import Topology

P = ParamSpec("P")

# A comma inside a list, or inside a recipe in parentheses, separates nothing.
_SETTING = re.compile(r"(?:\[(?:\[[^\]]*\]|[^\]])*\]|\([^()]*\)|[^,])+")

GENERATORS: dict[str, Callable[..., Network]] = {}
# For each generator, a function of its parameters that checks them and gives the network's size.
_SIZES: dict[str, functools.partial[Any]] = {}
# For those that take files or tables: gives the parameters as plain data. Paths are from a folder.
Simplifier = Callable[[dict[str, Any], str], dict[str, Any]]
_SIMPLIFIERS: dict[str, Simplifier] = {}


@dataclass(frozen=True)
class _Numbered:
    """Stands in for a seed, to ask a generator for a later network of that seed."""

    seed: int
    index: int


def numbered(seed: Any, index: int = 0) -> _Numbered:
    if isinstance(seed, _Numbered):
        return seed
    return _Numbered(checks.seed(seed), checks.integer("index", index))


def stream_key(seed: Any, purpose: rng.Purpose = rng.Purpose.NETWORK) -> np.uint64:
    """The key whose children are a generator's draws."""
    return np.uint64(stream.child(stream.draw_root(seed.seed, purpose), seed.index))


def generator(
    name: str, size: Callable[..., Any], plain: Simplifier = lambda given, folder: given
) -> Callable[[Callable[P, Network]], Callable[P, Network]]:
    """Register a recipe, check its parameters, settle its seed, and note both in the network."""

    def register(function: Callable[P, Network]) -> Callable[P, Network]:
        signature = inspect.signature(function)
        defaults = {k: p.default for k, p in signature.parameters.items() if k != "seed"}
        _SIZES[name] = functools.partial(size, **defaults)
        _SIMPLIFIERS[name] = plain

        @checks.keywords
        @functools.wraps(function)
        def generate(*args: P.args, **kwargs: P.kwargs) -> Network:
            given = {
                # A parameter is read to check it, to build, and to spell the recipe.
                key: list(value) if isinstance(value, Iterator) else value
                for key, value in signature.bind(*args, **kwargs).arguments.items()
            }
            seed = given.pop("seed", None)
            _SIZES[name](**(given := plain(given, "")))
            origin: dict[str, Any] = {}
            call: Callable[..., Network] = function
            if "seed" in signature.parameters:
                seed = numbered(seed)
                origin = vars(seed)
                call = functools.partial(call, seed=seed)
            net = call(**given)
            recipe = {"recipe": str(Recipe(name, tuple(given.items())))}
            return revised(net, origin=recipe | origin | parts_of(net).space)

        GENERATORS[name] = generate
        return generate

    return register


def _spell(value: Any) -> str:
    if isinstance(value, Recipe):
        return f"({value})"
    if isinstance(value, Network):
        return value.hash
    if (given := values.keyed(value)).keys is not None and not isinstance(value, dict):
        value = arrays.cells(given.values).values[Labels.sort(given.keys)[1].argsort()]
    if hasattr(value, "__array__") or hasattr(value, "tolist"):
        value = arrays.cells(value).values.tolist()
    if isinstance(value, Collection) and not isinstance(value, str | dict):
        return "[" + " ".join(map(_spell, value)) + "]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def parse_value(text: str) -> Any:
    if re.fullmatch(r"\[\s*(\[[^\[\]]*\][\s,]*)+\]", text):
        return tuple(map(parse_value, re.findall(r"\[[^\[\]]*\]", text)))
    if text.startswith("[") and text.endswith("]"):
        return tuple(map(parse_value, re.findall(r"[^\s,\[\]()]+", text)))
    if text.startswith("(") and text.endswith(")"):
        return parse(text[1:-1])
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


@dataclass(frozen=True, repr=False)
class Recipe:
    """A generator's name and parameters. Make one with `graphs.recipe`; `str` spells it out."""

    name: str
    parameters: tuple[tuple[str, Any], ...]

    @checks.keywords
    def build(self, *, seed: int | None = None, index: int = 0) -> Network:
        """Network number `index` of this seed. Number 0 is what the generator itself gives."""
        which = numbered(seed, index)
        seeded = {"seed": which} if is_random(self) else {}
        return GENERATORS[self.name](**dict(self.parameters), **seeded)

    def __str__(self) -> str:
        return f"{self.name}:" + ",".join(
            f"{k}={_spell(v)}" for k, v in self.parameters if v is not None
        )

    def __repr__(self) -> str:
        return f"graphs.recipe({str(self)!r})"


def size_of(recipe: Recipe) -> Any:
    """Check the parameters, and give the `sizes.Size` of the network without building it."""
    return _SIZES[recipe.name](**dict(recipe.parameters))


def is_random(recipe: Recipe) -> bool:
    return "seed" in inspect.signature(GENERATORS[recipe.name]).parameters


def canonical(recipe: Recipe) -> str:
    """The same text for all spellings of one recipe."""
    defaults = _SIZES[recipe.name].keywords
    changed = {k: v for k, v in sorted(recipe.parameters) if v != defaults[k]}
    whole = {k: int(v) for k, v in changed.items() if isinstance(v, float) and v.is_integer()}
    return str(Recipe(recipe.name, tuple((changed | whole).items())))


# For some recipes, a way to get the edges of many networks without building each one.
BATCHERS: dict[str, Callable[..., Topology]] = {}


def side_by_side(recipe: Recipe, seed: int, indices: range, nodes: int) -> Topology:
    """These networks of a recipe as one, the nodes of each following those of the last."""
    if recipe.name in BATCHERS:
        keys = stream.child(stream.draw_root(seed, rng.Purpose.NETWORK), np.array(indices))
        return BATCHERS[recipe.name](keys, **dict(recipe.parameters))
    nets = (topology_of(recipe.build(seed=seed, index=index)) for index in indices)
    ends = np.hstack([np.stack((net.tail, net.head)) + i * nodes for i, net in enumerate(nets)])
    return simplify(Labels(range(nodes * len(indices))), *ends).topology


def build_nested(recipe: Recipe, seed: Any) -> Network:
    """Build a recipe that is a parameter of a generator, with that generator's seed."""
    return recipe.build(seed=seed.seed, index=seed.index)


def parse(text: str, folder: str = "") -> Recipe:
    if not isinstance(text, str):
        raise GpuswError(f"a recipe is text such as 'ring-lattice:n=100,k=4', got {show(text)}")
    name, _, settings = text.partition(":")
    name = checks.choice("recipe", name.strip(), GENERATORS)
    valid = dict(inspect.signature(GENERATORS[name]).parameters)
    valid.pop("seed", None)
    given: dict[str, Any] = {}
    for setting in filter(str.strip, _SETTING.findall(settings)):
        key, equals, value = map(str.strip, setting.partition("="))
        if not (equals and value):
            raise GpuswError(f"{show(setting)} in the recipe is not key=value; write as in n=1000")
        if key == "seed":
            raise GpuswError("a recipe holds no seed; give the seed to the call or the command")
        if checks.choice(f"{name} parameter", key, valid) in given:
            raise GpuswError(f"the recipe gives {key} twice; give it once")
        given[key] = parse_value(value)
    required = [key for key, parameter in valid.items() if parameter.default is parameter.empty]
    if missing := [key for key in required if key not in given]:
        example = ",".join(f"{key}=..." for key in required)
        raise GpuswError(f"the recipe lacks {', '.join(missing)}; write {name}:{example}")
    given = _SIMPLIFIERS[name](given, folder)
    return Recipe(name, tuple((key, given[key]) for key in valid if key in given))
