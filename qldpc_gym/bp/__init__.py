"""The paper: BP with one node updated at a time, its schedules, episodes and decoders."""
