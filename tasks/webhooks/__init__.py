"""Sending the log's entries to the operator's receiver, each at least once."""
