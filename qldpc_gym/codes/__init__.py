"""CSS codes, their constructions and their files."""
