"""What every part needs."""
