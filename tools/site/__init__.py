"""The Sphinx extensions that docs/conf.py names."""
