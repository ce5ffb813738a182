"""The continental job as a user would write it without lightcorr, and with its Python API."""
