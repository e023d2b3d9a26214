"""What makes the algorithms fast, repeatable and safe to call. None of it is in the paper."""
