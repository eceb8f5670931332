"""The colours of tbatch's workbooks. Any other in a returned one is someone's own."""

COLOURS = {
    "good": ("D5EBD3", "14532D"),
    "doubtful": ("FDE3BF", "7A3E00"),
    "bad": ("F9D3D3", "8C1515"),
    "editable": ("FFFBE6", "000000"),
    "header": ("1F3A5F", "FFFFFF"),
    "editable header": ("F5D565", "000000"),
}
"""Fill and ink."""
