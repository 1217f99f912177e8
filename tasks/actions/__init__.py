"""What can be done to funds."""
