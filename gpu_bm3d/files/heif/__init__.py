"""HEIF, the container of AVIF and HEIC (ISO/IEC 23008-12): items, such as images and EXIF, with their properties."""
