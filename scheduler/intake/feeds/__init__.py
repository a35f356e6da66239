"""From the sources that a site names to the inputs of a plan: read or fetch, then align."""
