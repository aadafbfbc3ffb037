"""All that is peculiar to one way of moving: by jumps alone, with fluids, or with clocks."""
