"""Leg and stop policies, their files, and the shipped ones."""
