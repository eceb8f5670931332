"""The names that ``--format`` takes."""

from collections.abc import Iterable

from tbatch.model.errors import TbatchError

SUPPLIERS = ("jlcpcb", "pcbway", "digikey", "mouser")
FORMATS = ("xlsx", "csv", "html", "spice", "touchstone", *SUPPLIERS)
DEFAULT_FORMATS = "xlsx,csv,html"


def parse_formats(formats: str | Iterable[str]) -> list[str]:
    typed = formats if isinstance(formats, str) else ",".join(formats)
    names = [name.strip().lower() for name in typed.split(",") if name.strip()]
    for name in names or [""]:
        if name not in FORMATS:
            raise TbatchError(f"--format: '{name}' is not a format. Choose from {', '.join(FORMATS)}.")
    return [name for name in FORMATS if name in names]
