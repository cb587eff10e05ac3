"""File formats. Their public names are in the top-level package."""

from gpusw.io.contacts import read_contacts
from gpusw.io.nodelist import read_nodes
from gpusw.io.read import read_network
from gpusw.io.write import write_network

__all__ = ["read_contacts", "read_network", "read_nodes", "write_network"]
