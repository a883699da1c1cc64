"""Work on many machines: a study's maps on an executor, and a sweep's trials on Dask."""
