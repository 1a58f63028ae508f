"""The tree of patches: small regions around a centre, bounded by expansions or by chords."""
