"""What follows from a choice, in the user's units."""
