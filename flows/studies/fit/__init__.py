"""`nlce fit`: expansions at one point after another, until they match some measured modes."""
