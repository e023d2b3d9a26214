"""Planning runs, fanning them out and storing them."""
