"""The circuits that can be trained."""
