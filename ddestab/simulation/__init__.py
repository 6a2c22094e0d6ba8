"""Solutions in time, and what is measured on them."""
