"""Error rates below the reach of sampling. docs/rare-failures.md derives the method."""
