"""Accepting work, keeping it moving, and polling it."""
