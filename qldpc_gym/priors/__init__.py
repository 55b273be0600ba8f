"""Learn a problem's priors from recorded shots."""
