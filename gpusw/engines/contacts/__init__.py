"""Outbreaks on timed contacts: their law, and its definition in torch."""
