"""Seeded files of the kinds that the models claim."""

import datetime
import json
import math
import struct

CITIES = [(f"city {i * 7919 % 1000:03} {'abcdefg'[i % 7] * 5}", f"country {i * i % 23}") for i in range(300)]


def wave(rng, count, size, noise=0.01):
    """Two tones and some noise, all within `size` of 0."""
    slow, fast = rng.uniform(0.01, 0.05), rng.uniform(0.2, 0.6)
    tones = (0.6 * math.sin(slow * t) + 0.3 * math.sin(fast * t) for t in range(count))
    return [size * (tone + noise * rng.uniform(-1, 1)) for tone in tones]


def surface(rng, rows, columns, size):
    """Each row is rough, and much like the row before."""
    profile = [rng.uniform(-0.5, 0.5) for _ in range(columns)]
    return [size * (each + 0.4 * math.sin(row / 9)) for row in range(rows) for each in profile]


def pack(form, values):
    """`form` is a byte order and a letter of `struct`."""
    values = values if form[1] in "efd" else [round(each) for each in values]
    return struct.pack(f"{form[0]}{len(values)}{form[1]}", *values)


def safetensors(rng):
    weights = [rng.gauss(0, 0.02) for _ in range(1500)]
    singles = pack("<f", weights)
    tensors = {"F32": singles, "F16": pack("<e", weights), "I8": pack("<b", [500 * x for x in weights])}
    tensors["BF16"] = b"".join(singles[at + 2 : at + 4] for at in range(0, len(singles), 4))
    header, at = {}, 0
    for kind, data in tensors.items():
        header[f"layer.{kind}"] = {"dtype": kind, "shape": [30, 50], "data_offsets": [at, at + len(data)]}
        at += len(data)
    text = json.dumps(header).encode()
    return struct.pack("<Q", len(text)) + text + b"".join(tensors.values())


def npy(form, values, *shape):
    sort = "f" if form[1] in "efd" else "i" if form[1].islower() else "u"
    kind = f"{form[0]}{sort}{struct.calcsize(form)}"
    header = repr({"descr": kind, "fortran_order": False, "shape": shape or (len(values),)})
    return b"\x93NUMPY\1\0\x76\0" + header.ljust(117).encode() + b"\n" + pack(form, values)


def with_gaps(rng, values, fill):
    return [fill if rng.random() < 0.2 else each for each in values]


def netcdf(rng, records=6, rows=20, columns=30):
    """Two variables, whose records take turns."""

    def name(text):
        return struct.pack(">I", len(text)) + text + bytes(-len(text) % 4)

    def header(start):
        dimensions = [
            name(b"time") + bytes(4),
            name(b"y") + pack(">I", [rows]),
            name(b"x") + pack(">I", [columns]),
        ]
        heat_variable = name(b"heat") + pack(">I", [3, 0, 1, 2, 0, 0, 5, 4 * cells, start])
        depth_variable = name(b"depth") + pack(">I", [3, 0, 1, 2, 0, 0, 3, 2 * cells, start + 4 * cells])
        lists = pack(">I", [records, 10, 3]) + b"".join(dimensions) + pack(">I", [0, 0, 11, 2])
        return b"CDF\1" + lists + heat_variable + depth_variable

    cells = rows * columns
    heat = with_gaps(rng, [round(x, 1) for x in surface(rng, records * rows, columns, 40)], 9.96921e36)
    depth = surface(rng, records * rows, columns, 9000)
    layers = (slice(at, at + cells) for at in range(0, len(heat), cells))
    return header(len(header(0))) + b"".join(pack(">f", heat[at]) + pack(">h", depth[at]) for at in layers)


def fits(rng):
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 70, "NAXIS2": 60}
    header = "".join(f"{key:8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    return header.ljust(2880).encode() + pack(">h", surface(rng, 60, 70, 20000)).ljust(3 * 2880, b"\0")


def pcm(rng, bits, channels, order, count, wasted=0, unsigned=False):
    """Channels that have their noise in common."""
    shared = wave(rng, count, 0.9 * 2 ** (bits - 1 - wasted), 0.05)
    gains = [1] + [rng.uniform(-1, 1) for _ in range(channels - 1)]
    samples = ((round(x * gain) << wasted) + (unsigned << bits - 1) for x in shared for gain in gains)
    return b"".join(each.to_bytes(bits // 8, order, signed=not unsigned) for each in samples)


def wav(rng, bits, channels, count=1500, wasted=0, order="little"):
    def chunk(name, content):
        return name + len(content).to_bytes(4, order) + content + bytes(len(content) % 2)

    turn, prefix = channels * bits // 8, "<" if order == "little" else ">"
    form = struct.pack(prefix + "HHIIHH", 1, channels, 8000, 8000 * turn, turn, bits)
    data = pcm(rng, bits, channels, order, count, wasted, unsigned=bits == 8)
    chunks = chunk(b"fmt ", form) + chunk(b"data", data) + chunk(b"note", b"after the samples")
    return chunk(b"RIFF" if order == "little" else b"RIFX", b"WAVE" + chunks)


def aiff(rng, bits, channels, count=1500):
    def chunk(name, content):
        return name + struct.pack(">I", len(content)) + content + bytes(len(content) % 2)

    common = struct.pack(">HIH", channels, count, bits) + b"\x40\x0b\xfa" + bytes(7)
    sound = bytes(8) + pcm(rng, bits, channels, "big", count)
    return chunk(b"FORM", b"AIFF" + chunk(b"COMM", common) + chunk(b"SSND", sound))


def records(rng, count):
    """Each key suits another form of column."""
    time = datetime.datetime(2020, 2, 27)
    for i in range(count):
        time += datetime.timedelta(seconds=rng.randrange(600))
        city, country = rng.choice(CITIES[: max(count // 12, 5)])
        yield {
            "id": 1000 + 5 * i,
            "time": time.isoformat(),
            "change": "n/a" if i % 97 == 5 else rng.randrange(-99999, 99999) / 1000,
            "price": f"${rng.randrange(100000) / 100:.2f} each",
            "city": city,
            "country": country,
            "shift": CITIES[(i + i // 50) % 40][0],
            "unit": "metre",
            "note": "".join(rng.choices('abc déжツ,"\n', [9] * 8 + [1, 1, 1], k=rng.randrange(12))),
            "again": 1000 + 5 * i,
        }


def csv(rng, count=400, separator=",", end="\n"):
    def quoted(value):
        text = str(value)
        return '"' + text.replace('"', '""') + '"' if set(text) & {separator, '"', "\n"} else text

    rows = list(records(rng, count))
    lines = [separator.join(map(quoted, row)) for row in [rows[0].keys(), *(row.values() for row in rows)]]
    lines.insert(count // 2, "# a line of another shape")
    return end.join(lines) + end


def json_lines(rng, count=400, ensure_ascii=True):
    return "".join(json.dumps(each, ensure_ascii=ensure_ascii) + "\n" for each in records(rng, count))


def json_document(rng, count=200):
    items = {
        f"{rng.getrandbits(40)}": {**each, "tags": [True, None, [1.5e-9]]} for each in records(rng, count)
    }
    return json.dumps({"items": items, "empty": {}}, indent=2, ensure_ascii=False)
