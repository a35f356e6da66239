"""Planning every day of a period: read the inputs once, plan the days side by side, and add them up."""
