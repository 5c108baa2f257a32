"""Calls from any source: judged by the problem as it stands, and summarised."""
