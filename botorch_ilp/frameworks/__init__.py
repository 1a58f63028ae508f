"""What the adapters need to know about their frameworks. Nothing here is public."""
