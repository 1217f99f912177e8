"""Real PostgreSQL and Valkey that start by themselves when no URL is set."""
