"""The search over patches: points within some changes of a centre, and within some intervals."""
