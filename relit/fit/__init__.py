"""What is recovered from the photos: cameras, shape, material and light."""
