"""The science: fields in, fields out, with no access to users' files."""
