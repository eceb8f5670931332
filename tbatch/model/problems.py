"""What can go wrong: a problem of one row or cell is a record, and one that stops the whole job is an exception.

A problem's ``reason`` is one of the stable codes below.
"""

from typing import Literal, NamedTuple

Severity = Literal["error", "warning"]

REASONS = {
    # A row that cannot be read
    "missing_value": "A required cell is blank.",
    "unreadable_value": "A cell is not a value of its column's kind.",
    "ambiguous_value": "A cell could mean two things: it lacks a unit, or its comma or point is unclear.",
    "error_cell": "A cell holds a spreadsheet error, or a formula with no stored result.",
    "out_of_range": "A value is outside what its column allows.",
    "not_passive": "A termination's resistance is not above zero.",
    "conflicting_values": "Two cells of a row contradict each other.",
    "duplicate_name": "An earlier row has the same port name.",
    "duplicate_ref": "A designator is used twice.",
    "bad_refs": "The designators do not fit the network.",
    "extra_cells": "A CSV row has more cells than the header.",
    "unknown_part": "A ladder fixes a value or a part number that the row's parts do not have.",
    "network_incomplete": "Another row of the same network has an error, or a cascade is too long to check.",
    "coupled_loop": "Rows join multiport files in a ring.",
    "coupling_unknown": "Rows name several ports of one file, and the coupling between them cannot be worked out.",
    "pins_of_one_pair": "Two rows name the two pins of one differential port.",
    "bad_touchstone": "A Touchstone or sweep file is missing or unreadable, or lacks that port.",
    "bad_board": "A KiCad board is missing or unreadable.",
    "wiring_differs": "The layout does not have the network that the row describes.",
    "outside_sweep": "The frequency is outside the file's sweep.",
    "no_catalog": "The row asks for catalog parts or cells, and no catalog is given.",
    "grid_too_large": "An on-chip grid has too many steps.",
    # A row that no network can meet
    "q0_below_floor": "The fixed q0 is below the least that the terminations need.",
    "q0_above_max": "The least or the fixed Q0 is above q0_max.",
    "rejection_needs_higher_q0": "The rejection needs a Q0 above q0_max.",
    "q0_too_low_for_rejection": "The fixed q0 does not give the rejection.",
    "bandwidth_conflict": "The band cannot be had together with the rest of the spec.",
    "no_parts_fit": "No allowed set of parts was found that meets the spec.",
    "yield_too_low": "The best set that was found meets the spec at nominal values, but not with yield_min.",
    "network_conflict": "No one set of parts was found that meets all the rows of a network, or of a coupled file.",
    "beyond_leakage": "The row asks for more rejection than its board's own leakage allows.",
    "beyond_device": "An amplifier's spec is beyond what its devices can give, or they lack the data to check it.",
    "mode_conversion": "A pair's file converts between its modes, which the design leaves out. It is an error if the "
    "network then fails, and a warning if its margin falls.",
    "unstable": "With the networks in place, a device reflects more than it receives, or μ is below mu_min.",
    # Warnings on a design
    "low_yield": "Fewer than 90 % of builds meet the spec.",
    "high_loss": "The insertion loss is above 2 dB. Loss makes a match robust, so the rule may buy yield with it "
    "unless insertion_loss_db is given.",
    "near_self_resonance": "A rejection leans on a part's self-resonance close to that harmonic.",
    "beyond_sweep": "A harmonic or band edge has no usable Touchstone data, so the model stands in.",
    "coarse_sweep": "The Touchstone points on either side of freq are far apart, so the impedance is uncertain.",
    "wide_typed_band": "One typed impedance stands for a band of over 30 %.",
    "beyond_model": "A part's model is used outside the range of its data.",
    "beyond_die": "A value from the on-chip grid is too large, too small or too near its own resonance for a die, or "
    "the design needs its capacitors to have no series inductance.",
    "assumed_rating": "A part is near a rating that had to be assumed, or has no rating at all.",
    "fewer_parts_would_do": "A network with fewer parts would serve as well.",
    "no_process_spread": "An on-chip row has no spread_c, so its yield leaves out the process.",
    "conditionally_stable": "An amplifier's μ, or a two-port's K, is below 1 at some frequency.",
    "reflection_gain": "Outside its band, an end of an amplifier reflects more than it receives.",
    "coupling_assumed": "What another port of the same file sees had to be assumed.",
    "common_mode_assumed": "z_common is blank, and a balun's return loss fails with it open or shorted.",
    "load_hidden": "The ladder in measured_through makes a small error of measurement a large one.",
    "no_parts_needed": "The port meets its spec as it is.",
    "unused_ref": "A designator's position is left out, or holds the other kind of part.",
    "ignored_value": "A cell has no effect on this row.",
    "lossless_mmic": "On-chip elements are treated as lossless.",
    "idealised_part": "A catalog part has no loss or no self-resonance data, and is simulated without it.",
    "assumed_meaning": "A cell or header was read in the likelier of two ways.",
    # Warnings on a layout
    "no_plane": "Some of the line has no plane under it, so its model is rough.",
    "shared_via": "Two shunt parts share a ground via, which limits the rejection.",
    "far_via": "A shunt part's via is more than 1.2 mm from its pad.",
    "track_impedance": "3 mm or more of track is outside 38 to 65 Ω.",
    "other_part": "Another part is on the network's nets, and is not simulated.",
    "unrouted": "A connection has no copper, so some is assumed.",
    "supply_plane": "The plane under the line is a supply, and is taken as ground.",
    "zones_unfilled": "The board's zones were saved unfilled, so their outlines stand in for the planes.",
    "assumed_ground": "A shunt part ends on a net that is taken as RF ground.",
    "pair_uncoupled": "A pair's tracks are simulated with no coupling between them.",
    "values_differ": "The board has another value than its schematic, its own part number or fitted_values.",
    "estimated_part": "A part that stays on the board is in no list, and is simulated by its series or its package.",
    # Warnings on a file
    "unknown_header": "A header is close to a known one, but is not used.",
    "assumed_encoding": "A text file is not Unicode, so its code page was inferred.",
    "skipped_row": "A row is a heading or a comment, not a port.",
    "skipped_sheet": "A sheet could not be read, and another was used.",
    "short_row": "A CSV row ends before a column that tbatch reads.",
    "bad_catalog_row": "A catalog row cannot be used, and is skipped.",
    "no_stock": "A catalog part has a stock of 0, so it is not chosen.",
    "no_part_number": "A BOM line has no part number, so a supplier file cannot order it.",
    "mpn_unconfirmed": "A library part's number follows its maker's rule, but was not seen in a listing.",
    # A returned workbook
    "substitute_refused": "A port does not meet its spec with purchasing's substitute.",
    "substitute_unusable": "A substitute or part number does not fit its line.",
    "substitute_not_used": "A port is redesigned for another cause, so it does not take the substitute.",
    "mpn_not_verified": "A part number is not in the catalog or the library, so it was not checked.",
    "mpn_not_carried": "A part number stayed behind, because it may belong to another value.",
    "mpn_elsewhere": "A newly typed part number stands, or stood, on a line of another value.",
    "mpn_wrong_part": "A part number or order number is that of another part, so it is not ordered.",
    "not_a_part_number": "A cell holds a remark or several numbers in place of one part number, so it is not ordered.",
    "short_stock": "Fewer of a part can be had than the boards need, or a new catalog lacks it.",
    "part_changed": "The library or a new catalog says something else of a part number than when the design was made.",
    "struck_out": "A BOM line is struck through, which asks for nothing.",
    "layout_changed": "A redesign adds, fills, empties or removes a footprint.",
    "ordered_part_dropped": "No set of parts was found that keeps a part which is on order.",
    "mixed_currencies": "The prices are not all in one currency.",
    "formula_frozen": "A formula in one of purchasing's cells is kept as its value, and no longer follows the BOM.",
    "not_kept": "Something that was added to the workbook is not in the next one.",
    "typed_over": "A cell that tbatch calculates was changed by hand.",
    "old_sweep": "The saved data of a Touchstone file was read by an older tbatch, which misread some files.",
    "line_deleted": "A BOM line was deleted, and is restored.",
    "line_doubled": "A BOM line appears twice.",
    "line_added": "A line that tbatch did not write was added.",
    "column_deleted": "One of purchasing's columns was deleted, and is restored.",
    "formula_may_shift": "A formula or chart on an added sheet points at cells that may have moved.",
}


class Problem(NamedTuple):
    reason: str
    message: str
    severity: Severity = "error"
    row: int | None = None
    port: str = ""
    column: str = ""
    cell: str = ""
    value: str = ""
    table: str = "spec"
    """Where ``row`` and ``cell`` are: the spec, a catalog file or a sheet of a returned workbook."""


class TbatchError(Exception):
    """The job cannot run at all. The message is one line, and nothing has been written."""


class WouldLoseWork(TbatchError):
    """Writing to a folder would replace an input, or someone's edits."""


Fault = tuple[int, Problem]
"""A problem of one row of the spec, after that row's index."""
