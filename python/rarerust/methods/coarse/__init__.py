"""The importance function `coarse`: h of the chain projected on a few axes, which it chooses itself."""
