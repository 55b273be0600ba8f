"""Rules that a decoder must keep on graphs of every shape, and the cases that try them."""
