"""Everything between a user's array and the two passes: checks, units, tiles and devices."""
