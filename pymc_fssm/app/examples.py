"""Tables with which to try the page."""

from pymc_fssm.data.examples import FOLDER

_BRACKETS = """\
Made-up households by yearly income
Year,"Under 10,000","10,000 to 19,999","20,000 to 34,999","35,000 to 59,999","60,000 to 99,999",\
"100,000 and over",Mean income,Price index
2016,412,803,1105,921,498,261,42100,100.0
2017,395,781,1098,940,512,274,43150,101.9
2018,371,752,1090,958,534,295,44700,104.1
2020,389,741,1052,949,548,321,46050,107.3
2021,344,702,1041,981,577,355,48600,111.8
2022,318,664,1017,1003,610,388,51200,119.6
"""
_TO_MARK = """\
Made-up incomes; to be read by hand
Round,Survey year,Struggling,Getting by,Comfortable,Well off
I,2019,9.1,17.2,25.9,47.8
II,2020,8.8,17.0,25.8,48.4
III,2021,8.9,16.7,25.6,48.8
IV,2022,8.5,16.6,25.7,49.2
"""


def example(name: str) -> tuple[str, bytes]:
    """Return the file's name and the content of the example "states", "brackets" or "marking"."""
    if name == "states":
        return "us_states.csv", (FOLDER / "us_states.csv").read_bytes()
    text = {"brackets": _BRACKETS, "marking": _TO_MARK}[name]
    return f"made_up_{name}.csv", text.encode()
