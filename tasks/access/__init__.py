"""Clients, tokens and sign-in."""
