"""Configs: what is accepted, and how the rest is refused."""

import re
from pathlib import Path

import numpy as np
import pytest

from gpumva import InputError, Profile
from gpumva.methods import METHODS
from gpumva.workflow.commands.config_file import Config, config_keys

ROOT = Path(__file__).parents[2]
DATA = '[data]\npath = "shots.sgy"\n'


def config(tmp_path, text):
    (tmp_path / "job.toml").write_text(text, encoding="utf-8")
    return Config(tmp_path / "job.toml")


def test_paths_are_relative_to_the_config(tmp_path):
    np.save(tmp_path / "v.npy", np.full((4, 6), 2000))
    job = config(tmp_path, "\ufeff" + DATA + '[model]\ninitial = "v.npy"\nspacing = [5, 12.5]\norigin = -50')
    assert (job.data_path, job.directory) == (tmp_path / "shots.sgy", tmp_path / "out")
    assert (job.initial().grid.z.last, job.initial().grid.x.last) == (15, 12.5)


def test_a_constant_and_a_table_of_depths(tmp_path):
    assert config(tmp_path, DATA + "[model]\ninitial = 2200").initial().velocities == (2200,)
    table = config(tmp_path, DATA + "[model]\ninitial = [[0, 1500], [900, 2500]]\ndepth = 1200").initial()
    assert table == Profile((0, 900), (1500, 2500), 1200, "model.initial")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[inversion]\niteratons = 3", 'unknown key "inversion.iteratons"; did you mean "iterations"?'),
        ("[inverson]\niterations = 3", 'did you mean "inversion"?'),
        ("[output]\niterations = 3", 'did you mean "inversion.iterations"?'),
        ("[output]\nzzz = 3", "the keys here are directory"),
        ('[inversion]\nmethod = "AWEMVA"', 'did you mean "awemva"?'),
        ("[inversion]\niterations = 2.5", "inversion.iterations is 2.5, but must be a whole number"),
        ("[inversion]\niterations = true", "must be a whole number"),
        ("[inversion]\nsmoothing = []", "a list of [z, x]"),
        ("[inversion]\nmax_step = nan", "a number above 0 and below 1"),
        ("[processing]\nband = [30, 5]", "rising order"),
        ("[migration]\nspacing = 1e300", "below 10000"),
        ("[model]\ninitial = 2000\ndepth = 1e7", "below 100000"),
        ("[model]\nshape = [9, 9, 9, 9]", "[nz, nx] or [nz, ny, nx]"),
        ("[model]\nheaders = { inline = 240 }", "from 1 to 237"),
        ("[model]\nspacing = 10", "model.initial is missing"),
        ("[model]\ninitial = 2000\nspacing = -1", "model.spacing"),
        ("[model]\ninitial = [2000]", "[depth, velocity]"),
        ("[model]\ninitial = 0", "must be positive"),
        ("[model]\ninitial = 2.2", "not in m/s"),
        ("[model]\ninitial = [[500, 2000], [0, 1500]]", "rising order"),
        ('[model]\ninitial = "nowhere.npy"', "nowhere.npy: cannot read"),
        ('[model]\ninitial = "job.toml"', "not a .npy array"),
        ("[model\n", "not valid TOML"),
        ("[model]\nspacing = 12,5", "write a number as 1234.5"),
        ("[model]\ninitial = \u201cv.npy\u201d", "straight quotes"),
        ("", "model.initial is missing"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"job.toml: .*{re.escape(message)}"):
        config(tmp_path, DATA + text).initial()


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_configs_need_no_other_file(path):
    job = Config(path)
    sources = job.planned_survey().source_x if path.stem == "large_3d" else job.synthetic_survey()[1]
    assert isinstance(job.start(), Profile) and len(sources) > 100


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("shots = [0, 9e4, 1]\noffsets = [0, 90, 10]", "its traces would need"),
        ("shots = [0, 0, 1]\noffsets = [0, 1e9, 1e8]", "over the limit"),
    ],
)
def test_a_synthetic_survey_past_a_limit_is_refused_at_once(tmp_path, keys, message):
    text = f'{DATA}[resources]\nmemory = "1 GiB"\n[synthetic]\nvelocity = 2000\nduration = 1\n{keys}'
    with pytest.raises(InputError, match=message):
        config(tmp_path, text).synthetic_survey()


def test_there_is_a_config_for_each_method():
    methods = {Config(path).settings["inversion"]["method"] for path in (ROOT / "configs").glob("*.toml")}
    assert methods == {"auto", *METHODS}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_config_as_windows_saves_it(tmp_path, encoding):
    text = "# vitesse été\r\n[data]\r\npath = 'line\\shots.sgy'\r\n"
    (tmp_path / "job.toml").write_bytes(text.encode(encoding))
    assert Config(tmp_path / "job.toml").data_path == tmp_path / "line" / "shots.sgy"


def test_a_name_in_an_unknown_code_page_is_refused(tmp_path):
    (tmp_path / "job.toml").write_bytes('[data]\npath = "été.sgy"'.encode("cp1252"))
    with pytest.raises(InputError, match="UTF-8"):
        Config(tmp_path / "job.toml")


def test_every_key_is_once_in_the_reference():
    page = (ROOT / "docs" / "config.md").read_text(encoding="utf-8")
    listed = []
    for section in page.split("\n## ")[1:]:
        table = re.match(r"\[+(\w+)", section)
        names = re.findall(r"^\| `([\w.]+)` \|", section, flags=re.MULTILINE)
        listed += [f"{table[1]}.{name}" if table else name for name in names]
    assert sorted(listed) == sorted(f"{table}.{word}" for table, keys in config_keys().items() for word in keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            "shots_y = [0, 90, 10]\noffsets_y = [0, 90, 10]",
            "2D lines; remove synthetic.shots_y and synthetic.offsets_y",
        ),
        ('waves = "one-way"', 'velocity_s; set synthetic.waves = "two-way"'),
    ],
)
def test_elastic_synthetics_refuse_what_they_cannot_model(tmp_path, keys, message):
    text = '[data]\nz = "z.sgy"\nx = "x.sgy"\n[synthetic]\nvelocity = 2000\nvelocity_s = 1000\nduration = 1\n'
    with pytest.raises(InputError, match=f"{message}$"):
        config(tmp_path, f"{text}shots = [0, 90, 10]\noffsets = [0, 90, 10]\n{keys}").synthetic_shear()
