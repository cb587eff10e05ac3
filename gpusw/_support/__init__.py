"""Checks, files, memory, progress, devices and compiling. Nothing here knows of networks."""
