"""What a user could run in place of our methods: the paper's baselines, and other libraries."""
