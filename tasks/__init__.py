"""The steps that flows are made of, and all that touches a store."""
