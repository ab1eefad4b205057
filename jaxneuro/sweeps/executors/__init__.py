"""Running a job's tiles on threads, devices or Dask, into memory or a store."""
