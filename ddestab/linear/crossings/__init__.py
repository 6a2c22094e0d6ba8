"""Where roots cross the imaginary axis as one delay grows."""
