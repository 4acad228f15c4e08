"""Reading a million rows, against numpy.loadtxt: python tests/benchmarks/data_files.py [ROWS]

The files hold the same three columns, but for one format that has room for two. loadtxt reads
these from the plain file, since it cannot read most of the others. Times are those of the
processor, the best of five turns. Memory is the peak that tracemalloc sees in a further turn,
against the size of the numbers.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import physfw as pf

LABVIEW = (
    "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t.\n***End_of_Header***\t\n"
    "Channels\t2\nY_Unit_Label\tVolts\tVolts\n***End_of_Header***\nX_Value\ta\tb\tComment\n"
)


def files(rows):
    """The text of each file, by name."""
    noise = np.random.default_rng(0).normal(size=(rows, 2))
    lines = [f"{i * 1e-3:.6f},{a:.6f},{b:.6f}\n" for i, (a, b) in enumerate(noise.tolist())]
    body = "".join(lines)
    header = "t [s],a [V],b [V]\n"
    yield "plain", header + body
    yield "spaces", "t a b\n" + body.replace(",", " ")
    yield "semicolons, decimal commas", (header + body).replace(",", ";").replace(".", ",")
    gaps = (
        line.rpartition(",")[0] + ",\n" if i % 10 == 5 else line for i, line in enumerate(lines)
    )
    yield "an empty cell in every tenth row", header + "".join(gaps)
    yield "Keysight", "x-axis,1,2\nsecond,Volt,Volt\n" + body
    yield "Tektronix", "Horizontal Units,s,s\nVertical Units,V,V\nTIME,CH1,CH2\n" + body
    margins = (",,," + line.rpartition(",")[0] + ",\n" for line in lines)
    yield "Tektronix, settings beside", "Record Length,1" + "".join(margins)[1:]
    numbered = (f"{i},{line.partition(',')[2][:-1]},\n" for i, line in enumerate(lines))
    yield "Rigol", "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-3\n" + "".join(numbered)
    yield "LabVIEW", LABVIEW + body.replace(",", "\t")
    yield "Modelica", f"#1\ndouble record({rows},3)\n" + body.replace(",", " ")


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def peak(call):
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def main(rows):
    print(f"{'file':34}{'physfw [s]':>12}{'loadtxt [s]':>12}{'ratio':>8}{'memory':>8}")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files(rows):
            (path := Path(folder, name)).write_text(text)

            def ours(path=path):
                return list(pf.read_data(path).values())

            columns = range(len(ours()))

            def numpy(columns=columns):
                return np.loadtxt(Path(folder, "plain"), delimiter=",", skiprows=1, usecols=columns)

            np.testing.assert_allclose(ours()[1], numpy()[:, 1], rtol=0)
            own, peer = np.min([(seconds(ours), seconds(numpy)) for _ in range(5)], axis=0)
            memory = peak(ours) / sum(column.nbytes for column in ours())
            print(f"{name:34}{own:12.3f}{peer:12.3f}{own / peer:8.2f}{memory:8.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
