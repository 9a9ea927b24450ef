"""A map that stays in memory, of which a changed project computes only what the change touches."""
