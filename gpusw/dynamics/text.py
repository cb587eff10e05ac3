"""The models from a name and settings, as commands and scans give them."""

from typing import Any

from gpusw import dynamics
from gpusw._support import checks
from gpusw.models.text import DYNAMICS, Spell, check_settings


def parse_dynamics(name: str, given: dict[str, Any], spell: Spell) -> Any:
    name = checks.choice("model", name.lower(), DYNAMICS)
    check_settings(name, kind := getattr(dynamics, DYNAMICS[name]), given, spell)
    return kind(**given)
