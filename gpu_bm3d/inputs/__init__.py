"""What the caller brought, as one stack of images on a backend."""
