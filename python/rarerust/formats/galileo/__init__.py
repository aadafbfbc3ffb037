"""Dynamic and repairable fault trees in the Galileo format."""
