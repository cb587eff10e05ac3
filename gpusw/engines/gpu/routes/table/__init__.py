"""Any table in steps. The table is data, so one compiled form of each kernel serves all."""
