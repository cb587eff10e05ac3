"""The events method in steps: its law as data, and its definition in torch."""
