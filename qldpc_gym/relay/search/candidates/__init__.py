"""Where other corrections come from, and how the best one takes their better parts."""
