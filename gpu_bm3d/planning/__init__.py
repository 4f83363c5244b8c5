"""What is to be done to each image."""
