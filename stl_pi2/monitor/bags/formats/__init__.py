"""One file of a bag, in each storage format."""
