"""What a result must know of its model, to tell cases and infections among its counts."""

from typing import Any, NamedTuple

from gpusw.process.table import Table

_PLAIN_OUTBREAKS = ("SI", "SIR", "SEIR", "ContinuousSIR")


class Meaning(NamedTuple):
    cases: list[str]
    live: list[str]  # Infectious, or on the way there.
    infections: list[list[str]]  # Origins and targets.
    cumulative: list[str] | None  # Those whose sum rises by the new cases, if there are such.
    is_plain_outbreak: bool = False  # A built-in model on a network, which infects a node once.
    reinfects: bool = False  # A built-in model that may infect a node again.

    @classmethod
    def of(cls, table: Table) -> "Meaning":
        return cls(
            **table.meaning(),
            is_plain_outbreak=not (table.custom or table.timed or table.has_cycle),
            reinfects=not table.custom and table.has_cycle,
        )

    @classmethod
    def in_old_file(cls, provenance: dict[str, Any], compartments: list[str]) -> "Meaning | None":
        """Before version 5, a built-in model's file had only its name."""
        if "meaning" in provenance:
            return cls(**provenance["meaning"])
        if "moves" in provenance["model"] or "fields" in provenance:
            return None
        name, others = provenance["model"]["name"], compartments[1:-1]
        cases, reinfects = [c for c in others if c != "recovered"], name.endswith(("SIS", "SIRS"))
        cumulative = None if reinfects else others
        return cls(
            cases, cases, [compartments[:2]], cumulative, name in _PLAIN_OUTBREAKS, reinfects
        )
