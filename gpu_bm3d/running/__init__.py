"""Which piece of a plan goes to which device."""
