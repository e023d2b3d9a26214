"""What is reported: the result, its cautions, its confirmation, its pictures and its report."""
