"""A hub's electricity balance between plans: what is true of it, and what its devices are to do."""
