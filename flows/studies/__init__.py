"""The kinds of campaign: which jobs each needs, and how their records reduce to a result."""
