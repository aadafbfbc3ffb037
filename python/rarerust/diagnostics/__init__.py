"""Says why an answer may be wrong. `verdict` alone turns that into `converged`."""
