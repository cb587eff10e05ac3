"""A spec's sources, immune nodes, campaigns and initial states, checked."""

from typing import Any

from gpusw import pick, sir
from gpusw._support import checks
from gpusw._support.checks import show
from gpusw.errors import GpuswError
from gpusw.models.text import parse_doses, parse_parameter
from gpusw.models.vaccines import dosings_of, efficacy_on
from gpusw.network.core import Network
from gpusw.pick.rules import Rule, as_pick, rule_of
from gpusw.pick.starts import settle_starts
from gpusw.pick.text import RULES, parse_pick
from gpusw.process.intensities import described
from gpusw.scan.grid import Settings
from gpusw.scan.spec import Spec

_OF_A_VACCINE = ("efficacy", "leaky", "lag")
_OF_A_CAMPAIGN = ("delay", "doses_per_step")


def is_campaign(section: str) -> bool:
    return section.startswith("campaign")


def roles_of(spec: Spec) -> list[str]:
    """The sections that hold picks."""
    return [name for name in spec.sections if name not in ("network", "model", "parameters")]


def text_of(section: str, settings: Settings, key: str, default: str | None = None) -> str:
    if not isinstance(text := settings.pop(key, default), str):
        found = "nothing" if text is None else show(text)
        raise GpuswError(f'{section}.{key} must be text, got {found}; write {key} = "..."')
    return text


def _pick(role: str, settings: Settings, net: Network, folder: str) -> pick.Pick | None:
    text = text_of(role, settings, "pick", "random" if settings or role == "sources" else "none")
    if text == "none" and role != "sources":
        return None
    if settings:
        checks.choice(f"{role} rule", text.partition(":")[0], RULES)
    if text == "random" and not settings and role == "sources":
        return pick.random(1)
    return as_pick(parse_pick(text, net, role, folder, settings), role, net)


def _taken(settings: Settings, keys: tuple[str, ...]) -> Settings:
    return {key: settings.pop(key) for key in keys if key in settings}


def _vaccine(role: str, nodes: pick.Pick, given: Settings, net: Network, folder: str) -> Any:
    """Or with no settings for one, the nodes."""
    if "efficacy" in given:
        read = parse_parameter(given["efficacy"], f"{role}.efficacy", net, str, folder)
        given = given | {"efficacy": read}
    return sir.Vaccine(nodes, **given) if given else nodes


def _require_room(rules: dict[str, Rule], net: Network) -> None:
    # What depends on a network's edges or positions shows only once it is built.
    simple = {
        role: Rule(rule.settings | {"pick": "random"}) if rule.reads_network else rule
        for role, rule in rules.items()
    }
    campaigns = [rule for role, rule in simple.items() if is_campaign(role)]
    settle_starts(
        net, sources=simple.get("sources"), immune=simple.get("immune"), campaigns=campaigns
    )


def read_picks(spec: Spec, tables: dict[str, Settings], net: Network) -> tuple[Settings, Settings]:
    """Arguments for `simulate`, and the plain data that identifies them."""
    initial = {
        name: found
        for name, text in tables.pop("initial").items()
        if (found := _pick(f"initial.{name}", {"pick": text}, net, spec.folder)) is not None
    }
    arguments: Settings = {"initial": initial} if initial else {}
    plain: Settings = (
        {"initial": {k: rule_of(v).settings for k, v in initial.items()}} if initial else {}
    )
    rules = {}
    for role, table in tables.items():
        dosing = _taken(table, _OF_A_CAMPAIGN if is_campaign(role) else ())
        vaccine = _taken(table, _OF_A_VACCINE if role != "sources" else ())
        if is_campaign(role) and (dosing or vaccine) and "pick" not in table:
            raise GpuswError(f'the {role} has no pick; add one, such as pick = "far-edges"')
        if vaccine and not table:
            raise GpuswError(
                'the vaccine has no pick; add one to [immune], such as pick = "random:9"'
            )
        nodes = _pick(role, table, net, spec.folder)
        if nodes is None or (role == "sources" and initial and role not in spec.given):
            continue
        rules[role], given = rule_of(nodes), _vaccine(role, nodes, vaccine, net, spec.folder)
        if not is_campaign(role):
            arguments[role], plain[role] = given, rules[role].settings
            if vaccine:
                efficacy = described(efficacy_on(given, net))
                plain[role] = {"pick": plain[role], "efficacy": efficacy, "leaky": given.leaky}
            continue
        if "doses_per_step" not in dosing:
            raise GpuswError(f"the {role} needs doses_per_step; give a number")
        doses = parse_doses(dosing["doses_per_step"], f"{role}.doses_per_step")
        campaign = sir.Campaign(given, dosing.get("delay", 0), doses)
        arguments.setdefault("campaign", []).append(campaign)
        plain[role] = dosings_of(campaign, net)[0].describe() | {"pick": rules[role].settings}
    _require_room(rules, net)
    return arguments, plain
