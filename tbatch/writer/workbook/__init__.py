"""Tables as styled xlsx files."""
