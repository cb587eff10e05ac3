"""The events method in steps, as passes over the lists of many replicates."""
