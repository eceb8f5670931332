"""The one exception that callers need to catch."""


class TbatchError(Exception):
    """The job cannot run at all. The message is one line, and nothing has been written."""


class WouldLoseWork(TbatchError):
    """Writing to a folder would replace an input, or someone's edits."""
