"""The features that not every method serves, and which of them each method does."""

from enum import Flag, auto
from typing import Any

from gpusw.process.durations import Fixed
from gpusw.process.factors import factors_of, split_by_item
from gpusw.process.intensities import Branch, GroupDurations, Product, Stay, in_layer, layers_of
from gpusw.process.table import Move, Table

MOST_SWITCHES = 4  # Of one contact transition, or of the own moves out of one compartment.


class Feature(Flag):
    PRODUCT = auto()  # Of several factors that vary; or values by node in a contact transition.
    SCHEDULE = auto()
    SWITCH = auto()
    SWITCHES = auto()  # Of several levels, that act together.
    PROFILE = auto()
    OWN_PROFILE = auto()
    DURATION = auto()  # Other than a whole number of steps as a compartment's only way out.
    GROUP_DURATION = auto()
    BRANCH = auto()
    TRANSMISSION_TIME = auto()
    # These four come with the call, and not with its table.
    DRAWN_TRAITS = auto()
    CAMPAIGN = auto()
    ROLLOUT = auto()  # Campaigns beyond a single plain one.
    GROUP_EFFICACY = auto()


NONE, ALL = Feature(0), ~Feature(0)
_BY_ITEM = Feature.PRODUCT | Feature.GROUP_EFFICACY
_DRAWN_ONCE = Feature.DURATION | Feature.GROUP_DURATION | Feature.BRANCH | Feature.DRAWN_TRAITS

# By method, and by whether time is continuous.
SERVED = {
    ("events", False): ALL,
    ("events", True): ALL,
    ("steps", False): _BY_ITEM | Feature.SCHEDULE | Feature.SWITCH | Feature.CAMPAIGN,
    ("passage", False): _BY_ITEM | _DRAWN_ONCE,
    ("passage", True): _BY_ITEM | _DRAWN_ONCE | Feature.PROFILE | Feature.TRANSMISSION_TIME,
    ("rejection", True): NONE,
    ("contacts", True): Feature.DURATION,
}
# What the releases before "auto" could run. Such calls keep their default methods.
BEFORE_AUTO = {
    False: Feature.SCHEDULE | Feature.SWITCH | Feature.CAMPAIGN,
    True: Feature.DURATION,
}

_NOUNS = {
    Feature.PRODUCT: "a product of values that vary",
    Feature.SCHEDULE: "a schedule",
    Feature.SWITCH: "a switch",
    Feature.SWITCHES: "switches at several levels",
    Feature.PROFILE: "a profile",
    Feature.OWN_PROFILE: "a profile for an own move",
    Feature.DURATION: "a duration",
    Feature.GROUP_DURATION: "durations by group",
    Feature.BRANCH: "a branch",
    Feature.TRANSMISSION_TIME: "a transmission time",
    Feature.DRAWN_TRAITS: "a distribution as infectiousness or susceptibility",
    Feature.CAMPAIGN: "a campaign",
    Feature.ROLLOUT: "a campaign with a vaccine, a list of doses, or another campaign",
    Feature.GROUP_EFFICACY: "an efficacy by node",
}


def is_whole_period(table: Table, move: Move) -> bool:
    """Whether it is the one kind of duration that every method in steps can count down."""
    period = move.intensity
    is_whole = isinstance(period, Fixed) and period.mean % 1 == 0 and period.mean <= 10**6
    return is_whole and len(table.spontaneous(move.origin)) == 1


def in_each_layer(move: Move) -> list[Any]:
    layers = layers_of(move.intensity)
    names = layers[0].intensities if layers else ()
    return [in_layer(move.intensity, name) for name in names] or [move.intensity]


def most_triggers(table: Table, move: Move) -> int:
    """The switches at different levels that act together with this move's."""
    if move.contact:
        groups = [[each] for each in in_each_layer(move)]
    else:
        groups = [[each.intensity for each in table.spontaneous(move.origin)]]
    return max(
        len({trigger for each in group for trigger in factors_of(split_by_item(each)[0]).triggers})
        for group in groups
    )


def features_of(table: Table, move: Move) -> Feature:
    """Of a table whose parameters are resolved."""
    intensity, kinds, layered = move.intensity, move.varies_by, in_each_layer(move)
    is_timed = any(isinstance(each, Stay) for each in layered)
    holds = {
        Feature.PRODUCT: any(isinstance(each, Product) for each in (intensity, *layered))
        or (move.contact and "per_node" in kinds)
        or {"by_layer", "per_edge"} <= kinds,
        Feature.SCHEDULE: "schedule" in kinds,
        Feature.SWITCH: "switch" in kinds,
        Feature.SWITCHES: "switch" in kinds and most_triggers(table, move) > 1,
        Feature.PROFILE if move.contact else Feature.OWN_PROFILE: "profile" in kinds,
        Feature.TRANSMISSION_TIME if move.contact else Feature.DURATION: is_timed
        and (table.continuous or not is_whole_period(table, move)),
        Feature.GROUP_DURATION: isinstance(intensity, GroupDurations),
        Feature.BRANCH: isinstance(intensity, Branch),
    }
    return Feature(sum(feature.value for feature, is_so in holds.items() if is_so))


def beyond(served: Feature, table: Table, of_call: Feature = NONE) -> str | None:
    """The first feature that is not among these, as a clause; or None."""
    for move in table.moves:
        is_plain = isinstance(move.intensity, float)
        for feature in NONE if is_plain else features_of(table, move) & ~served:
            return f"{str(move)!r} has {_NOUNS[feature]}"
    return next((f"the call has {_NOUNS[feature]}" for feature in of_call & ~served), None)
