"""The command line. All input and output is here."""
