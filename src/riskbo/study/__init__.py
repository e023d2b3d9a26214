"""Ask and tell, `optimize`, the study file and the result."""
