"""Answering for decisions: show, export, verify and replay."""
