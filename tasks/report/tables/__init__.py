"""The parts of the report that only a table has: its p-values and rates over time, and its single alarms."""
