"""What can be done: one module per verb, each with its SQL."""
