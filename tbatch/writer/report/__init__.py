"""report.html: one file, drawn here from the solver's numbers. Its script only sorts and filters."""
