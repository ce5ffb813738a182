"""Write, resume, verify, open and export products."""
