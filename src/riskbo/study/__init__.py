"""Ask and tell, `optimize`, and the study file."""
