"""Read and write image files so that all but the noise comes through."""
