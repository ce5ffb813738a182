"""Recognise input files and read them onto one grid."""
