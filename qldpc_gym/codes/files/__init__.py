"""Check matrices and codes from files."""
