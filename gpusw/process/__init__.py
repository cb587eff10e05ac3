"""The one description of an epidemic process, which every plan holds."""
