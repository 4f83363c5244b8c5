"""All that is known of an image's noise. `record.find_noise` is the way in, and gives one record for each image."""
