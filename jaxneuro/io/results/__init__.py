"""Whole results as CSV, netCDF or Zarr."""

from .files import load, save

__all__ = ["load", "save"]
