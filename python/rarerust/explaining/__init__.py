"""Why an event happens: elasticities, the ways to fail, and a typical story."""
