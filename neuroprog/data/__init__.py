"""The only code that parses users' data files."""
