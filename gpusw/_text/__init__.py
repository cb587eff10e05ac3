"""Models and picks as commands and scan specs spell them."""
