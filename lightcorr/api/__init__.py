"""The xarray face of the library. `lightcorr/__init__.py` lists what is public."""
