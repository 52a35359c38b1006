"""A checkpoint is read as it was written, or refused."""

from dataclasses import replace

import numpy as np
import pytest
from released import FOLDER

from gpumva import Finding, InputError
from gpumva.inversion import checkpoint


def test_any_flipped_bit_is_noticed(tmp_path):
    findings = (Finding("danger", "beware of {size}", {"size": 2.5}),)
    path, saved = tmp_path / "checkpoint.h5", replace(checkpoint.load(FOLDER / "sequence.h5"), findings=findings)
    checkpoint.save(path, saved)
    whole, again = path.read_bytes(), checkpoint.load(path)
    assert (again.identity, again.earlier, again.findings) == (saved.identity, saved.earlier, findings)
    assert np.array_equal(again.progress.update, saved.progress.update)
    rng = np.random.default_rng(0)
    for place in [0, whole.index(b"beware"), *rng.integers(1024, size=100), *rng.integers(len(whole), size=400)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            checkpoint.load(path)
