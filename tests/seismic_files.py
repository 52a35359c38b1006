"""Writes SEG-Y, Seismic Unix and SEG-2 byte by byte, in all the forms that other programs do."""

import struct

import numpy as np

from gpumva import Axis, Survey

KINDS = {1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8"}
BYTES = {"cdp": 21, "offset": 37, "gelev": 41, "selev": 45, "sdepth": 49, "sx": 73, "sy": 77, "gx": 81, "gy": 85}
BYTES |= {"cdpx": 181, "cdpy": 185, "fldr": 9, "tracf": 13, "ep": 17}
SHORTS = {"id": 29, "scalel": 69, "scalco": 71, "counit": 89, "tstat": 103, "delay": 109, "ns": 115, "dt": 117}
SHORTS |= {"scalt": 215}


def clean():
    """Band-limited whole numbers, which every format holds exactly."""
    source_x = np.repeat([100.0, 300, 500, 700], 9)
    noise = np.random.default_rng(0).standard_normal((36, 96))
    smooth = np.fft.irfft(np.fft.rfft(noise) * np.exp(-(((np.arange(49) - 9) / 5) ** 2))) * np.hanning(96)
    samples = np.rint(smooth / np.abs(smooth).max() * 30000)
    return Survey(samples, Axis(96, 0.008), source_x, source_x + np.tile(np.arange(-200, 201, 50), 4))


def encoded(values, kind, order):
    if kind == "ibm":
        exponent = np.ceil(np.frexp(np.abs(values.astype(float)))[1] / 4).astype(int)
        mantissa = np.ldexp(np.abs(values.astype(float)), 24 - 4 * exponent).astype(np.int64)
        values, kind = np.where(values == 0, 0, (values < 0) * 2**31 + (exponent + 64) * 2**24 + mantissa), "u4"
    if kind == "i3":
        whole = encoded(values, "i4", order).reshape(len(values), -1, 4)
        return (whole[:, :, 1:] if order == ">" else whole[:, :, :3]).reshape(len(values), -1)
    return np.ascontiguousarray(values.astype(order + kind)).view(np.uint8).reshape(len(values), -1)


def write(path, survey, *, samples=None, order=">", code=5, stored=None, su=False, binary=(), text=(), **headers):
    """`headers` go by their names in Seismic Unix, or as `at` = {(byte, type): values}. `binary` is keyed alike."""
    samples, binary = survey.samples if samples is None else samples, dict(binary)
    usual = {"sx": survey.source_x, "gx": survey.receiver_x, "offset": survey.offset, "id": 1, "scalco": 1}
    usual |= {"ns": samples.shape[1], "dt": 1e6 * survey.time.step}
    placed = headers.pop("at", {})
    named = {(BYTES[n], "i4") if n in BYTES else (SHORTS[n], "i2"): np.rint(v) for n, v in (usual | headers).items()}
    head = np.zeros((len(samples), 240 * (1 + binary.get((3507, "i4"), binary.get((3507, "i2"), 0)))), np.uint8)
    for (byte, kind), values in (named | placed).items():
        column = encoded(np.broadcast_to(values, len(samples))[:, None], kind, order)
        head[:, byte - 1 : byte - 1 + column.shape[1]] = column
    start = np.full(3600, 64, np.uint8)
    start[3200:] = 0
    usual = {(3217, "i2"): round(1e6 * survey.time.step), (3221, "u2"): samples.shape[1], (3225, "i2"): code}
    for (byte, kind), value in (usual | binary).items():
        field = encoded(np.array([[value]]), kind, order)[0]
        start[byte - 1 : byte - 1 + len(field)] = field
    before = b"" if su else start.tobytes() + b"".join(line.ljust(3200).encode("cp037") for line in text)
    traces = np.hstack([head, encoded(samples, stored or KINDS[code], order)]).tobytes()
    path.write_bytes(before + traces + b" " * 3200 * binary.get((3529, "i4"), 0))
    return path


def _strings(keys):
    lines = (f"{word} {value}".encode() + b"\0" for word, value in keys.items())
    content = b"".join(struct.pack("<H", len(line) + 2) + line for line in lines) + bytes(4)
    return content + bytes(-len(content) % 4)


def write_seg2(path, shot, metres=1.0, keys=(), **file_keys):
    """Each trace has a gain of its own. `keys` are those of every trace."""
    traces = []
    for index, (samples, source, receiver) in enumerate(zip(shot.samples, shot.source_x, shot.receiver_x, strict=True)):
        own = {"SAMPLE_INTERVAL": shot.time.step, "DELAY": shot.time.first, "DESCALING_FACTOR": 2.0 ** -(index % 3)}
        words = _strings(
            own | {"SOURCE_LOCATION": source / metres, "RECEIVER_LOCATION": receiver / metres} | dict(keys)
        )
        head = struct.pack("<HHIIB", 0x4422, 32 + len(words), 4 * len(samples), len(samples), 2).ljust(32, b"\0")
        traces.append(head + words + (samples * 2 ** (index % 3)).astype("<i4").tobytes())
    head = struct.pack("<HHHHB2sB2s", 0x3A55, 1, 4 * len(traces), len(traces), 1, b"", 1, b"\n").ljust(32, b"\0")
    words = _strings(file_keys)
    pointers = 32 + 4 * len(traces) + len(words) + np.cumsum([0, *map(len, traces[:-1])])
    path.write_bytes(head + pointers.astype("<u4").tobytes() + words + b"".join(traces))
    return path
