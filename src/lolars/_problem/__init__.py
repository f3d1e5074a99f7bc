"""From the user's data and options to one plain lasso, and from its answers back."""
