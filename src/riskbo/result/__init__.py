"""What the models say of decisions, and how that is reported: the result, its cautions, its pictures and its report."""
