"""Routes that read every node's outbreak from one sample of the open arcs."""
