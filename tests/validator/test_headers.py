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
    result = design(PLAIN | {"h2_bd": 30})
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
