"""A finished design as files: the workbook, CSV, the report, simulator and supplier files."""
