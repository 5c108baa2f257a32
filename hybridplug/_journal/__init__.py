"""The SQLite file that records every call, and resuming a run from it."""
