"""Campaigns: their file, their plan, the flows that run them, and their reports."""
