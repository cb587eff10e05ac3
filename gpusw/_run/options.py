"""The keywords of `sir.simulate`, as the caller gave them. `Request.of` checks them."""

from dataclasses import dataclass
from typing import Any

from gpusw._support.devices import Devices
from gpusw.pick import random


class Unsaid(int):
    """Tells a default that nobody chose from the same number given on purpose."""


A_THOUSAND = Unsaid(1000)
ONE_PASS = Unsaid(1)
ONE_AT_RANDOM = random(1)


@dataclass(frozen=True, kw_only=True)
class Options:
    replicates: int = A_THOUSAND
    seed: int | None = None
    parameters: Any = None
    sources: Any = ONE_AT_RANDOM
    immune: Any = None
    initial: Any = None
    susceptibility: Any = 1.0
    infectiousness: Any = 1.0
    campaign: Any = None
    record: str = "summary"
    risk: bool = False
    groups: Any = None
    method: str | None = None
    max_steps: int | None = None
    max_time: float | None = None
    times: Any = None
    start: Any = None
    loops: int = ONE_PASS
    replicates_per_network: int | None = None
    first_replicate: int = 0
    device: Devices = "auto"
    engine: str = "auto"
    threads: int | None = None
    batch_size: int | None = None
    progress: bool = False
