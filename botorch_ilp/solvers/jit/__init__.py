"""What all compiled code shares: its options, its cache and its small loops."""
