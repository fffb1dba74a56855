"""Registered versions: their files, code, descriptions and aliases."""
