"""The trees of shells: sets of points at about one distance from an origin, bounded by chords."""
