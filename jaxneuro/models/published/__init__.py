"""Whole systems from publications."""
