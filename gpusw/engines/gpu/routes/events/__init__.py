"""The events method. A program takes a few replicates through all their steps, on its own."""
