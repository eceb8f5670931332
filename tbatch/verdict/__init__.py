"""Solutions to statuses, with the reasons, the advice and the warnings."""
