"""The blocks route: any model in steps, for 512 replicates at a time."""
