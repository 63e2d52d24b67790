import json
from pathlib import Path

import pytest

import fracgen

PLAIN = "address,value\nq0,1.5\nq1,2\nq2,-3\nF0 q1,1234.25\n"
INTEGRAL = (5 * 1.5 + 5 * 2 - 7 * 3 + 10 * 1234.25) / 27
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
COORDINATES = "0.5,0.8660254037844386,1.5\n0,0,2\n1,0,-3\n0.25,0.4330127,1234.25\n"


@pytest.fixture
def integrate(cli):
    def run(content, *words, status=0):
        Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        printed = cli("integrate", "sg", "--samples", "data.csv", "--json", *words, status=status)
        return printed.err if status else json.loads(printed.out)

    return run


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.upper(),
        PLAIN.removeprefix("address,value\n"),
        PLAIN.replace("\n", "\n\n,\n"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace(",", "   "),
        PLAIN.replace("1234.25", '"1,234.25"').replace("-", "\u2212"),
        PLAIN.replace("value", "Température (°C)").encode("cp1252"),
        "Run 7, December 2026\n\n# from the lab\n" + PLAIN,
        SEMICOLONS,
        "sep=;\n" + SEMICOLONS.replace("1234", "1.234"),
        COORDINATES,
        "X,Y,Value\n" + COORDINATES,
    ],
)
def test_files_as_people_save_them(integrate, content):
    document = integrate(content)
    assert document["value"] == pytest.approx(INTEGRAL, rel=1e-14)
    assert [document["delta0"] ** 2, document["delta1"]] == pytest.approx([5 / 162, 11 / 225])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "there are no samples"),
        (PLAIN.replace("q1,2", "q1,"), "line 3: the value is empty"),
        (PLAIN.replace("q1,2", "q1,n/a"), "line 3: the value is not a finite number: 'n/a'"),
        (PLAIN.replace("-3", "(3)"), "line 4: the value may be negative"),
        (
            COORDINATES.replace("1,0,-3", "#DIV/0!,0,-3"),
            "line 3: coordinate x0 is not a finite number",
        ),
        (PLAIN.replace("q1,2", "#N/A,2"), "line 3: address '#N/A' is malformed"),
        (PLAIN.replace("q1,2", "q1,2026-01-02"), "line 3: the value looks like a date"),
        (PLAIN.replace("1.5", "1,5"), "line 2 has 3 fields"),
        (PLAIN.replace("q2", "q7"), "line 4: address 'q7' is out of range"),
        (PLAIN + "F1 q0,5\n", "line 5 ('F0 q1') and line 6 ('F1 q0') are the same point"),
        (SEMICOLONS.replace("1,5", "1.5"), "mixes decimal points and commas: line 2"),
        ("address;value\nq0;1.234\n", "line 2: in '1.234'"),
        ("address,a,b\nq0,1,2\n", "with --column"),
        (COORDINATES.replace("0.4330127", "0.3"), "line 4: the point (0.25, 0.3) is not a vertex"),
    ],
)
def test_a_faulty_file_is_refused_with_the_line(integrate, content, message):
    assert message in integrate(content, status=2)


def test_options(integrate):
    assert integrate("address,a,b\nq0,1,2\n", "--column", "B")["value"] == pytest.approx(2)
    assert (
        integrate("address;value\nq0;1.234\n", "--decimal", "comma", "--exact")["value"] == "1234"
    )
    assert integrate(PLAIN, "--weights", "uniform", "--exact")["value"] == "4939/16"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": 3}, []),
        ({"level": 2}, ["--exact"]),
        ({"size": 7, "weights": "uniform"}, []),
        ({"level": 2, "method": "simpson"}, []),
        ({"level": 2, "method": "barycentre"}, []),
        ({"degree": 4}, []),
    ],
)
def test_a_saved_rule_reads_back_with_values_added(cli, integrate, options, words):
    flags = [word for name, value in options.items() for word in (f"--{name}", value)]
    heading, *rows = cli("rule", "sg", *flags, *words, "--format", "csv").out.splitlines()
    values = [index**2 for index in range(len(rows))]
    content = "\n".join([f"{heading},value", *map("{},{}".format, rows, values)])
    expected = fracgen.load("sg").rule(**options).integrate(values)
    assert integrate(content)["value"] == pytest.approx(expected, rel=1e-14)
