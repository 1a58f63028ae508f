"""Moves, repair and climbs. They find good points and prove nothing."""
