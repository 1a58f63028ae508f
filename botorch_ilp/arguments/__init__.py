"""Whatever users pass, turned into checked values."""
