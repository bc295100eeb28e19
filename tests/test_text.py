import pytest

from pp_blackstart.text import about, amount, counted, listing, number, part_of, percent


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (number(3.456e-05), "0.00003456"),
        (number(3.456e-05, decimals=3), "0"),
        (number(-1e-12, decimals=6), "0"),
        (number(1234567.8), "1234568"),
        (number(2.50), "2.5"),
        (amount(1.6, "MW"), "1.6 MW"),
        (amount(0.0578, "Mvar"), "57.8 kvar"),
        (amount(0.0, "MWh"), "0 MWh"),
        (part_of(0.004, 0.05, "MW"), "4 of 50 kW"),
        (part_of(0.004, 5, "MW"), "0.004 of 5 MW"),
        (percent(-1e-9), "0.0 %"),
        (counted(1, "bus", "buses"), "1 bus"),
        (counted(2940, "bus", "buses"), "2,940 buses"),
        (listing(["A"]), "A"),
        (listing(["A", "B", "C"]), "A, B and C"),
        (listing(["A", "B"], 9), "A, B and 7 more"),
        (about("[x|y] {}", 2, "{} [is|are] off"), "[x|y] {} are off"),
    ],
)
def test_wording(written, expected):
    assert written == expected
