"""How fundsweep runs and is reached: settings, servers and the thin front ends."""
