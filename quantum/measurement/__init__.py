"""Which circuits to measure, with how many shots, and how counts become matrices.

Nothing here knows a vendor.
"""
