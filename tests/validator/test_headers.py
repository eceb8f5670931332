import pytest

from tests.helpers import PLAIN, design, faults, one, tbatch, text_file


@pytest.mark.parametrize(
    "text",
    [
        "Name,f0 [GHz],Zs,ZL,H2\nA,0.915,50,35+j12,20",
        "PORT,Frequency / MHz,Z source (Ω),Zload,2nd harmonic (dBc)\nA,915,50,35+j12,-20",
        "port,Freq (MHz),Rs,Xs,RL (ohm),XL,HD2\nA,915,50,0,35,12,20",
        "port,freq_ghz,ReZ,ImZ,h2\nA,915 MHz,35,12,20",
        'port,Freq [GHz],"im(Z(1,1)) []","re(Z(1,1)) []",h2_db\nA,0.915,12,35,20',
        "port,freq,r_load,x_load,h2\n,MHz,ohm,ohm,dB\nA,915,35,12,20",
        "port,freq_mhz,r_load,x_load,h2\n,-,-,-,-\nA,915,35,12,20",
        ",,Source,,Load,,\nport,freq_mhz,R,X,R,X,h2\nA,915,50,0,35,12,20",
    ],
)
def test_usual_headers(tmp_path, text):
    ports = tbatch.design(text_file(tmp_path, text)).ports
    columns = ["port", "freq_hz", "r_source", "x_source", "r_load", "x_load", "h2_db"]
    assert ports[columns].to_numpy().tolist() == [["A", 915e6, 50, 0, 35, 12, 20]]


def test_rl_in_db_is_return_loss():
    assert one({"RL (dB)": 12}).return_loss_db == 12


def test_a_near_miss_is_warned_of_and_carried():
    result = design(PLAIN | {"h2_bd": 30, "part_penalty_db": 0.1})
    assert faults(result, "warning") == [("C1", "unknown_header")]
    assert "Did you mean h2_db" in result.problems.message[0]
    assert result.ports.h2_bd[0] == 30


@pytest.mark.parametrize(
    ("row", "words"),
    [(PLAIN | {"f0": "1 GHz"}, "both mean freq"), ({"freq": "1 GHz", "RL": 12}, "resistance or a return loss"),
     ({"freq": "1 GHz", "Antenne": 30}, "--column")],
)  # fmt: skip
def test_unusable_headers(row, words):
    with pytest.raises(tbatch.TbatchError, match=words):
        design(row)


def test_column_and_set_cover_the_rest():
    rows = {"Antenne": "20-j5", "h2_db": None}, {"Antenne": 30, "h2_db": 12}, {"Antenne": 30, "h2_db": "n/a"}
    ports = design(*rows, column={"Antenne": "z_load"}, set={"freq_mhz": 868, "h2_db": 20}).ports
    assert ports[["freq_hz", "r_load", "h2_db"]].fillna(0).to_numpy().tolist() == [
        [868e6, 20, 20],
        [868e6, 30, 12],
        [868e6, 30, 0],
    ]


@pytest.mark.parametrize(
    "options",
    [{"set": {"pakage": "0402"}}, {"set": {"package": "0805"}}, {"parts": "E25"}, {"column": {"nothing": "z_load"}},
     {"sheet": "Ports"}, {"boards": 0}, {"boards": 1.5}, {"parts": "E6", "set": {"parts": "E12"}}],
)  # fmt: skip
def test_a_bad_option_names_its_flag(options):
    with pytest.raises(tbatch.TbatchError, match=r"--\w+"):
        design(PLAIN, **options)


def test_a_carried_column_never_hides_a_result():
    row = one({"status": "draft", "owner": "007"})
    assert (row.status, row.status_input, row.owner) == ("ok", "draft", "007")


@pytest.mark.parametrize(
    ("header", "words"),
    [("S11 max (dB)", "mean return_loss_db"), ("S21 min (dB)", "mean insertion_loss_db"), ("Size", "mean package"),
     ("Attenuation at 3f (dB)", "mean h3_db"), ("Harmonic suppression (dB)", "mean h2_db"),
     ("PA impedance", "mean z_source"), ("Z PA", "mean z_source"), ("Fmin (MHz)", "range in freq"),
     ("H2 (dBm)", "power level"), ("C load (pF)", "one cell")],
)  # fmt: skip
def test_a_header_that_may_hold_a_spec_is_warned_of(header, words):
    assert words in design(PLAIN | {header: 30}).problems.message[0]


def test_a_power_level_cannot_be_passed_off_as_a_rejection():
    with pytest.raises(tbatch.TbatchError, match="power level"):
        design(PLAIN | {"H2 (dBm)": -30}, column={"H2 (dBm)": "h2_db"})


@pytest.mark.parametrize(
    ("headers", "cells", "source", "load"),
    [
        ("Rs,Xs,|Z|,Theta", "30,-40,50,-53.1", 50, 30 - 40j),
        ("SWR,Rs,Xs,Zmag", "3,30,-40,50", 50, 30 - 40j),
        ("R,X,|Z|", "30,-40,50", 50, 30 - 40j),
        ("z_load,mag(Z)", "30-j40,50", 50, 30 - 40j),
        ("|Z|,Theta", "50,-53.1301", 50, 30 - 40j),
        ("Phase (deg),Zmag", "-53.1301,50", 50, 30 - 40j),
        ("abs(Z) [kohm],arg(Z) [rad]", "0.05,-0.927295", 50, 30 - 40j),
        ('"mag(Z(1,1)) []","ang_deg(Z(1,1)) [deg]"', "50,-53.1301", 50, 30 - 40j),
        ("∠Z,|Z|", "-53.1301,50", 50, 30 - 40j),
        ("Z (Ω),Z (°)", "50,-53.1301", 50, 30 - 40j),
        ("Zload mag,Load phase", "50,-53.1301", 50, 30 - 40j),
        ("|Γ|,Angle", "0.5,-90", 50, 30 - 40j),
        ("|Zs|,Phase,|ZL|,Phase", "50,53.1301,50,-53.1301", 30 + 40j, 30 - 40j),
        ("Rs,Xs,|Zload|,Phase", "30,40,50,-53.1301", 30 + 40j, 30 - 40j),
        ("\"re(Z(1,1)) [] - len='3mm'\",\"im(Z(1,1)) [] - len='3mm'\"", "30,-40", 50, 30 - 40j),
        ('"re(Zt(Feed_T1,Feed_T1)) []","im(Zt(Feed_T1,Feed_T1)) []"', "30,-40", 50, 30 - 40j),
        # None of these is polar.
        ("Rs,Xs,Z", "30,40,50", 30 + 40j, 50),
        ("Rs,Xs,RL,XL", "30,40,6.02,5", 30 + 40j, 6.02 + 5j),
        ("z_load,Phase", "75,45", 50, 75),
        ("Z,Zmag", "30-j40,50", 50, 30 - 40j),
        ("Source,Source phase,z_load", "75,45,50", 75, 50),
        ("Z,Phase", "30-j40,45", 50, 30 - 40j),
        ("Z (Ω∠°)", "50∠-53.1301", 50, 30 - 40j),
        ("Zreal,Zimag", "30,-40", 50, 30 - 40j),
    ],
)
def test_instruments_headers(tmp_path, headers, cells, source, load):
    row = tbatch.design(text_file(tmp_path, f"freq,{headers}\n868 MHz,{cells}")).ports.iloc[0]
    ends = complex(row.r_source, row.x_source), complex(row.r_load, row.x_load)
    assert ends == pytest.approx((source, load), rel=1e-5)
    assert (row.status, row.return_loss_db) == ("ok", 15)


@pytest.mark.parametrize("header", ["|Z|", "|Z| (ohm)", "mag(Z)", "Zmag", "abs(Z)", "Z magnitude", "|ZL|", "|Gamma|"])
def test_a_magnitude_is_never_an_impedance(header):
    for row in ({header: 0.5}, {header: 0.5, "Phase": None}):
        result = design({"freq": "1 GHz"} | row)
        assert faults(result) == [("B2", "missing_value")]
        assert "has no angle" in result.ports.message[0]


@pytest.mark.parametrize("header", ["Magnet Z", "Radiator impedance", "Module", "Labs Z", "Z at 25°C"])
def test_a_word_that_only_begins_like_one_is_no_magnitude(header):
    assert design({"freq": "1 GHz", header: 20}, column={header: "z_load"}).ports.r_load[0] == 20


def test_a_magnitude_is_refused_in_any_role():
    assert one({"Zs mag": 20}).status == "rejected"
    assert design({"freq": "1 GHz", "|Z|": 20}, column={"|Z|": "z_load"}).ports.status[0] == "rejected"
    assert design({"freq": "1 GHz", "R": 12, "Zmag": 20}).ports.status[0] == "rejected"


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"Rs": 50, "Xs": 0, "|Z|": 20, "Theta": 10}, "as analysers have it"),
        ({"Rs": 30, "Xs": 40, "|Z|": 50, "Theta": -53.1}, "as analysers have it"),
        ({"Rs": 5, "Xs": -12, "Z": 13}, "as analysers have it"),
        ({"Rs": 30, "Xs": -40, "RL": 6.02}, "as analysers have it"),
        ({"Z": 13, "Theta": -67}, "may be the angle"),
        ({"Gamma": 0.5, "Angle": 120}, "may be the angle"),
        ({"R": 30, "|X|": 40}, "no sign"),
        ({"re(Z(1,1)) [] - w='1mm'": 30, "re(Z(1,1)) [] - w='2mm'": 40}, "both mean r_load"),
    ],
)
def test_doubtful_instruments_headers(row, words):
    with pytest.raises(tbatch.TbatchError, match=words):
        design({"freq": "1 GHz"} | row)


def test_a_polar_spec_comes_back_from_its_workbook(tmp_path):
    design({"freq": "1 GHz", "|Z|": 50, "Theta": -53.1301}).write(tmp_path)
    row = tbatch.update(tmp_path / "design.xlsx").ports.iloc[0]
    assert complex(row.r_load, row.x_load) == pytest.approx(30 - 40j, rel=1e-5)
