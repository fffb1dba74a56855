"""What is filed by entity: incidents and pasts."""
