"""The BOM's columns, declared once for the writer and for the reader of a returned file."""

from tbatch.bom.availability import AVAILABLE, ORDERED, UNAVAILABLE
from tbatch.validator.cells import quantities
from tbatch.validator.tables.headers import Column

_COLUMNS = [
    Column("line_id", help="Identifies the line from round to round. Do not change it."),
    Column("refs", help="Every designator that takes this part."),
    Column("kind", help="inductor, capacitor, or link: a 0 Ω part in a series footprint that is left out."),
    Column("value", help="The nominal value. To offer another, use substitute_value."),
    Column("tolerance", help="The tolerance that the design was checked with. Buy this or tighter."),
    Column("package", help="The imperial chip size. Blank means that the parts were treated as ideal."),
    Column("qty_per_board", help="Parts on one board."),
    Column("qty_total", help="qty_per_board times the number of boards. No spares are added."),
    Column("manufacturer", help="The maker."),
    Column("mpn", help="The maker's part number. One that the catalog or the library knows is checked as that part."),
    Column("supplier", help="Who sells it."),
    Column("supplier_pn", help="The supplier's order number."),
    Column("unit_price", quantities.price, help="The price of one."),
    Column("availability", choices=(AVAILABLE, UNAVAILABLE, ORDERED),
           help="unavailable has its ports redesigned without the part. A redesign spares an ordered line."),
    Column("substitute_value", help="A value that can be had instead, with its unit: 4.3 nH. It is simulated."),
    Column("substitute_tolerance", help="A tolerance that can be had instead: 5%, or 0.2 nH. It is simulated."),
    Column("notes", help="Free text. It stays with the line."),
    Column("line_total", help="unit_price times qty_total."),
    Column("mpn_check", help="catalog: the very part that was simulated. wrong part: not ordered. Else not verified."),
    Column("ports", help="The ports that use this part."),
    Column("substitute_mpn", help="The part number of a substitute that can be had instead. It is simulated."),
    Column("qty_order", help="With --spares: qty_total and the spares, rounded up. Supplier files order this many."),
    Column("round_change", help="new, or changed where its designators are others than in the last round."),
    Column("retired_because", help="Why the line left the BOM. Clear its availability to lift a ban."),
]  # fmt: skip
BOM_COLUMNS = {column.name: column for column in _COLUMNS}
OCCASIONAL_COLUMNS = ("qty_order", "round_change", "retired_because")
"""Those that not every sheet of lines has."""
