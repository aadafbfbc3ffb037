"""All that is peculiar to one way of moving: by jumps alone, or with fluids."""
