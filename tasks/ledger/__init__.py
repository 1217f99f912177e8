"""Writing, reading and proving the ledger."""
