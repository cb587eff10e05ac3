"""The immutable network that everything else works on."""

from gpusw.network.contacts import Contacts
from gpusw.network.core import Network

__all__ = ["Contacts", "Network"]
