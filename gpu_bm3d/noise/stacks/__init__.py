"""What comparing the planes of a video or a volume shows: scenes, drift, shared noise and a better estimate."""
