"""The bytes of SEG-Y (revisions 0 to 2) and Seismic Unix files: where the traces lie, and their headers and samples.

segyio writes gpumva's files but does not read them, since it gives neither the raw samples, which tell IBM
floats from IEEE, nor header fields at other bytes, nor the longer headers of revision 2.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpumva.errors import InputError
from gpumva.io.text import file_size
from gpumva.runtime.ranks import Communicator, run_of

MOST_TRACES, MOST_SAMPLES = 50_000_000, 1_000_000
MOST_INTERVALS = 4  # among the traces of one file. More are rubbish
_TEXT, _FILE_HEADER, _HEADER, _BLOCK = 3200, 3600, 240, 2**21
_FORMATS = {1: "ibm", 2: "i4", 3: "i2", 5: "f4", 6: "f8", 7: "i3", 8: "i1", 9: "i8"}
_FORMATS |= {10: "u4", 11: "u2", 12: "u8", 15: "u3", 16: "u1"}

STATED_KINDS = {"ibm": "ibm", "ieee": "f4"}  # by the values of the key format

Field = tuple[int, str]
"""Its first byte, counted from 1, and its NumPy type or "ibm"."""


def width_of(kind: str) -> int:
    return 4 if kind == "ibm" else int(kind[1])


def decode(raw: np.ndarray, kind: str, order: str) -> np.ndarray:
    """From bytes (trace, byte) to numbers (trace, value)."""
    raw = np.ascontiguousarray(raw)
    if kind == "ibm":
        words = raw.view(f"{order}u4").astype(np.uint32)
        scales = np.ldexp(np.repeat([1.0, -1.0], 128), 4 * (np.arange(256) % 128 - 70))
        return (words & 0xFFFFFF) * scales[words >> 24]
    if kind[1] == "3":
        values = raw.reshape(len(raw), -1, 3) @ np.array([65536, 256, 1])[:: 1 if order == ">" else -1]
        return values - 2**24 * (values >= 2**23) if kind == "i3" else values
    return raw.view(order + kind)


@dataclass(frozen=True, eq=False)
class TraceFile:
    path: Path
    order: str  # ">" or "<"
    kind: str  # of the samples, as the file states it
    binary: bytes = b""  # the first 3600 bytes; none in Seismic Unix
    start: int = 0  # bytes before the first trace
    end: int = 0  # and before whatever follows the last
    header: int = _HEADER  # bytes of each trace's headers
    samples: int = 0  # of the longest trace
    places: np.ndarray | None = None  # if the traces differ in length: the byte at which each begins, and the end

    @property
    def description(self) -> str:
        form = f"SEG-Y of revision {self.revision}" if self.binary else "Seismic Unix"
        numbers = f"{self.kind[1]}-byte {'IEEE floats' if self.kind[0] == 'f' else 'integers'}"
        numbers = "IBM floats" if self.kind == "ibm" else numbers
        return f"{form}, {'big' if self.order == '>' else 'little'}-endian, with {numbers}"

    @property
    def trace_bytes(self) -> int:
        """Of the longest trace, with its headers."""
        return self.header + self.samples * width_of(self.kind)

    @property
    def count(self) -> int:
        return (self.end - self.start) // self.trace_bytes if self.places is None else len(self.places) - 1

    @property
    def lengths(self) -> np.ndarray | int:
        """The samples of each trace."""
        return self.samples if self.places is None else (np.diff(self.places) - self.header) // width_of(self.kind)

    def stated(self, byte: int, kind: str, since: int = 0) -> Any:
        """A field of the binary header; 0 if there is none, or if its revision is older than the field."""
        return _field(self.binary, byte, self.order + kind) if self.revision >= since else 0

    @property
    def revision(self) -> int:
        """Major and minor take a byte each, but some writers swap them with the rest."""
        major = (self.binary[3500] or self.binary[3501]) if self.binary else 0
        return major if major in (1, 2) else 0

    @property
    def text(self) -> str:
        return self.binary[:_TEXT].decode("cp037" if self.binary[:_TEXT].count(b"@") > 40 else "latin-1")

    def _records(self, first: int, count: int) -> np.ndarray:
        """Short traces are filled up with zeros."""
        size = self.trace_bytes
        ends = self.start + size * np.array([first, first + count])
        places = ends if self.places is None else self.places[first : first + count + 1]
        content = np.frombuffer(_read(self.path, places[0], places[-1] - places[0]), np.uint8)
        if len(content) < places[-1] - places[0]:
            raise InputError(f"{self.path}: the file was truncated while it was read; copy it again")
        if self.places is None:
            return content.reshape(count, size)
        records = np.zeros((count, size), np.uint8)
        records[np.arange(size) < np.diff(places)[:, None]] = content
        return records

    def blocks(self, run: slice = slice(None)) -> Iterator[tuple[slice, np.ndarray]]:
        """Some traces at a time, as bytes (trace, byte) with their headers."""
        size, (start, end, _) = max(1, _BLOCK // (self.header + 8 * self.samples)), run.indices(self.count)
        for first in range(start, end, size):
            records = self._records(first, min(size, end - first))
            yield slice(first, first + len(records)), records

    def columns(self, fields: Mapping[str, Field], ranks: Communicator | None = None) -> dict[str, np.ndarray]:
        """With one more, "live", which says whether a trace has any sample but 0. Any `ranks` each read a part."""
        found = {name: np.empty(self.count, np.float64) for name in (*fields, "live")}
        run = run_of(self.count, ranks.rank, ranks.size) if ranks else slice(None)
        for block, records in self.blocks(run):
            samples = records[:, self.header :]
            if self.kind in ("ibm", "f4"):  # 0 may have a sign
                samples = decode(samples, "u4", self.order) << np.uint32(1)
            found["live"][block] = samples.any(axis=1)
            for name, (byte, kind) in fields.items():
                with np.errstate(invalid="ignore"):  # the bytes may be those of a signalling NaN
                    found[name][block] = decode(records[:, byte - 1 : byte - 1 + width_of(kind)], kind, self.order)[
                        :, 0
                    ]
        if ranks and ranks.size > 1:
            for values in found.values():
                values[:] = np.concatenate(ranks.gathered(values[run]))
        return found

    def probe(self, traces: np.ndarray) -> np.ndarray:
        """The bytes of the samples of a few of these traces, from all over the file."""
        count = min(len(traces), max(1, min(200, 2**18 // self.samples)))
        chosen = traces[np.linspace(0, len(traces) - 1, count).astype(int)]
        return np.concatenate([self._records(int(trace), 1)[:, self.header :] for trace in chosen])


def _field(content: bytes, byte: int, kind: str) -> Any:
    piece = content[byte - 1 : byte - 1 + int(kind[2])]
    return np.frombuffer(piece, kind)[0].item() if len(piece) == int(kind[2]) else 0


def _read(path: Path, start: int, count: int) -> bytes:
    with path.open("rb") as stream:
        stream.seek(start)
        return stream.read(count)


def _end_of_text(path: Path, size: int) -> int:
    """Where an unstated number of extended text headers ends."""
    for start in range(_FILE_HEADER, min(size, 10_000 * _TEXT), _TEXT):
        record = _read(path, start, _TEXT)
        if any("SEG:ENDTEXT" in record.decode(code).upper().replace(" ", "") for code in ("cp037", "latin-1")):
            return start + _TEXT
    return _FILE_HEADER


def _stated_samples(file: TraceFile, trace: int) -> int:
    """Their number by that trace's own header."""
    return _field(_read(file.path, file.start + trace * file.trace_bytes, _HEADER), 115, f"{file.order}u2")


def _is_filled(file: TraceFile) -> bool:
    """Whether a whole number of traces of equal length lie between its start and its end."""
    return file.samples > 0 and (file.end - file.start) % file.trace_bytes == 0


def _is_confirmed(file: TraceFile) -> bool:
    """Whether the headers of a few traces from all over the file state its number of samples."""
    traces = {min(1, file.count - 1), *np.linspace(0, file.count - 1, 17).astype(int).tolist()}
    return all(_stated_samples(file, trace) == file.samples for trace in traces)


def _unequal(file: TraceFile) -> TraceFile | None:
    """If traces of the lengths in their headers fill it. Their intervals must be few, so that it is no chance."""
    places, intervals = [file.start], set()
    with file.path.open("rb") as stream:
        while places[-1] < file.end and len(places) <= MOST_TRACES:
            stream.seek(places[-1] + 114)
            fields = stream.read(4)
            intervals.add(fields[2:])
            if not (samples := _field(fields, 1, f"{file.order}u2")) or len(intervals) > MOST_INTERVALS:
                return None
            places.append(places[-1] + file.header + samples * width_of(file.kind))
    longest = (int(np.diff(places).max()) - file.header) // width_of(file.kind)
    return replace(file, samples=longest, places=np.array(places)) if places[-1] == file.end else None


def _fitted(candidates: list[TraceFile]) -> TraceFile | None:
    """One that the trace headers confirm comes before one that only fits the size of the file."""
    for candidate in candidates:
        for file in (candidate, replace(candidate, samples=_stated_samples(candidate, 0))):
            if _is_filled(file) and _is_confirmed(file):
                return file
    for candidate in candidates:
        if unequal := _unequal(candidate):
            return unequal
    return next((file for file in candidates if _is_filled(file)), None)


def _candidates(file: TraceFile, size: int) -> list[TraceFile]:
    """The places at which the binary header may put the traces, in a file of `size` bytes."""
    extended, samples = file.stated(3505, "i2"), file.stated(3269, "u4", since=2) or file.stated(3221, "u2")
    start = file.stated(3521, "u8", since=2)
    if not start:
        start = _end_of_text(file.path, size) if extended == -1 else _FILE_HEADER + _TEXT * extended
    end = size - _TEXT * max(0, file.stated(3529, "i4", since=2))
    # The count of further trace headers has four bytes in revision 2.0 and two in 2.1, but writers mix them up.
    further = [file.stated(3507, kind, since=2) for kind in (("u2", "u4") if file.binary[3501] == 1 else ("u4", "u2"))]
    # Revision 0 leaves all these bytes unassigned, and some writers leave rubbish in them.
    places = [(start, _HEADER * (1 + count), end) for count in further] + [(_FILE_HEADER, _HEADER, size)]
    return [
        replace(file, start=first, end=last, header=header, samples=samples)
        for first, header, last in dict.fromkeys(places)
        if _FILE_HEADER <= first < last
    ]


def _as_su(path: Path, size: int) -> TraceFile | None:
    fitting = [file for order in "<>" if size and (file := _fitted([TraceFile(path, order, "f4", end=size)]))]

    def disorder(file: TraceFile) -> float:
        """Swapped, a float's exponent is random bits, and a small whole number is a huge one."""
        records = file._records(0, min(file.count, 20))
        exponents = decode(records[:, _HEADER:], "u4", file.order) >> 23 & 255
        whole = decode(records[:, :28], "i4", file.order).astype(float)
        return float(np.abs(exponents[exponents > 0] - 127.0).sum() / exponents.size + np.log1p(np.abs(whole)).mean())

    return min(fitting, key=disorder, default=None)


def open_traces(path: Path, assumed: str | None = None, key: str = "data.format") -> TraceFile:
    """By its contents, whatever its name. The kind of sample that is `assumed` is what the user gave in that `key`."""
    size = file_size(path, "the data")
    binary = _read(path, 0, _FILE_HEADER) if size > _FILE_HEADER else b""
    kinds = {order: _FORMATS.get(_field(binary, 3225, f"{order}i2")) for order in "><"}
    flagged = next((TraceFile(path, order, kind, binary) for order, kind in kinds.items() if kind), None)
    file = _fitted(_candidates(flagged, size)) if flagged else None
    if file is None or path.suffix.lower() == ".su":
        file = _as_su(path, size) or file
    if file is None and flagged:
        raise InputError(
            f"{path}: the file does not hold a whole number of traces of {flagged.stated(3221, 'u2')} samples of "
            f"{width_of(flagged.kind)} bytes, nor of the lengths that their headers state; it is truncated, or its "
            "binary header is wrong. Copy it again, or correct bytes 3221 to 3226"
        )
    if file is None and binary:
        unflagged = [TraceFile(path, order, assumed or "f4", binary) for order in "><"]
        file = _fitted([candidate for each in unflagged for candidate in _candidates(each, size)])
        if file and not assumed:
            raise InputError(f'{path}: bytes 3225 and 3226 name no known sample format; set {key} = "ibm" or "ieee"')
    if file is None:
        raise InputError(
            f"{path}: these {size} bytes are truncated, or neither SEG-Y (bytes 3225 and 3226 name no known sample "
            "format) nor Seismic Unix, SEG-2 or RSF; copy the file again, or convert it"
        )
    check_size(path, file.count, file.samples)
    return file


def check_size(path: Path, traces: int, samples: int) -> None:
    if traces > MOST_TRACES or samples > MOST_SAMPLES:
        raise InputError(
            f"{path}: {traces:,} traces of {samples:,} samples are over the limit of {MOST_TRACES:,} traces "
            f"or {MOST_SAMPLES:,} samples; split or resample the line"
        )


def true_kind(file: TraceFile, probe: np.ndarray) -> str | None:
    """IBM or IEEE floats, by the bits and not by the flag; None if they could be either.

    The first hexadecimal digit of an IBM mantissa is not 0. In signed IEEE numbers, those bits are 0 in one of twelve.
    """
    if file.kind not in ("ibm", "f4"):
        return file.kind
    words = np.unique(decode(probe, "u4", file.order))
    words = words[words & 0xFFFFFF > 0]
    unnormalised = np.count_nonzero(words & 0xF00000 == 0)
    if file.kind == "f4":
        signed = 0.2 < np.count_nonzero(words >> 31) / max(len(words), 1) < 0.8
        spread = len(np.unique(words >> 24 & 127)) > 1
        return "ibm" if len(words) >= 500 and signed and spread and not unnormalised else "f4"
    if unnormalised <= 0.005 * len(words):
        return "ibm"
    # Some old writers do not normalise. Misread either way, a waveform gains steps, which whiten its spectrum.
    ibm, ieee = (_whiteness(decode(probe, kind, file.order)) for kind in ("ibm", "f4"))
    if ibm < 0.7 * ieee or np.isinf(ieee):
        return "ibm"
    return "f4" if ieee < 0.7 * ibm else None


def _whiteness(traces: np.ndarray) -> float:
    """The geometric over the arithmetic mean of the power spectrum."""
    finite = np.isfinite(traces)
    if finite.all(axis=1).mean() < 0.5:
        return np.inf
    traces = traces[finite.all(axis=1)]
    traces = traces.astype(float) / (np.abs(traces).max(axis=1, keepdims=True).astype(float) + 1e-300)
    power = (np.abs(np.fft.rfft(traces * np.hanning(traces.shape[1]))) ** 2).mean(axis=0) + 1e-30
    return float(np.exp(np.log(power).mean()) / power.mean())
