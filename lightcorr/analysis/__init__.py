"""Zonal statistics, GDP and accuracy checks: fields in, tables out."""
