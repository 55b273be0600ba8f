"""Error rates below the reach of sampling. docs/internals.md derives the method."""
