"""WAV files as recorders write them, and as they leave them when they are stopped."""

import contextlib
import io
import shutil
import struct
import subprocess

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from mnstream import InputError
from mnstream.interop.recordings import sound_writer
from mnstream.interop.recordings.reading import open_recording
from mnstream.interop.recordings.sample_writer import SampleWriter

VALUES = np.random.default_rng(0).integers(-20_000, 20_000, (500, 2)).astype("<i2")
SAMPLES = (VALUES[:, 0] + 1j * VALUES[:, 1]) / 2**15
needs_sox = pytest.mark.skipif(not shutil.which("sox"), reason="needs sox")


def whole_file():
    wavfile.write(file := io.BytesIO(), 48_000, VALUES)
    return bytearray(file.getvalue())


def played(path):
    return np.concatenate([*open_recording(path)])


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF, 0x7FFFF000, 400, 4000])
@pytest.mark.parametrize("cut", [0, 3])
def test_a_wrong_length_is_read_to_the_end_with_a_warning(tmp_path, caplog, length, cut):
    content = whole_file()
    content[4:8] = content[40:44] = struct.pack("<I", length)
    (tmp_path / "a.wav").write_bytes(content[: len(content) - cut])
    assert np.array_equal(played(tmp_path / "a.wav"), SAMPLES[: 499 if cut else 500])
    assert "reading to the end" in caplog.text


def test_chunks_before_and_after_the_samples_are_no_samples(tmp_path, caplog):
    content = whole_file()
    (tmp_path / "a.wav").write_bytes(content[:36] + b"auxi\3\0\0\0abc\0" + content[36:] + b"LIST\5\0\0\0INFOx\0")
    assert np.array_equal(played(tmp_path / "a.wav"), SAMPLES) and not caplog.text


def test_a_length_that_wrapped_at_4_gib(tmp_path, caplog):
    with open(tmp_path / "a.wav", "wb") as file:
        file.write(whole_file())
        file.truncate(file.tell() + 2**32)
    assert open_recording(tmp_path / "a.wav").spans == [(44, 2**32 + 2000)] and "wrapped" in caplog.text


@needs_sox
@pytest.mark.parametrize("encoding", ["-b 8", "-b 24", "-b 32", "-e float -b 32", "-e float -b 64"])
@pytest.mark.parametrize("into_a_pipe", [False, True])
def test_what_sox_writes(tmp_path, encoding, into_a_pipe):
    target = "-" if into_a_pipe else tmp_path / "a.wav"
    line = f"sox -V1 -D -t raw -r 48000 -e signed -b 16 -c 2 - -t wav {encoding} {target}"
    made = subprocess.run(line.split(), input=VALUES.tobytes(), capture_output=True, check=True)
    if into_a_pipe:
        (tmp_path / "a.wav").write_bytes(made.stdout)
    assert np.allclose(played(tmp_path / "a.wav"), SAMPLES, rtol=0, atol=0.012 if encoding == "-b 8" else 1e-7)


def test_a_large_file_is_written_as_rf64(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(sound_writer, "MOST_WAV_BYTES", 1000)
    writer = SampleWriter(tmp_path / "a.wav", 9600, "cf32")
    for piece in np.split(SAMPLES.astype(np.complex64), 10):
        writer.write(piece)
    writer.publish()
    assert (tmp_path / "a.wav").read_bytes()[:4] == b"RF64"
    assert np.array_equal(played(tmp_path / "a.wav"), SAMPLES) and not caplog.text
    if np.lib.NumpyVersion(scipy.__version__) >= "1.14.0":
        assert np.array_equal(wavfile.read(tmp_path / "a.wav")[1], VALUES / 2**15)


@given(st.integers(0, 60), st.binary(min_size=1, max_size=4), st.integers(0, 2100))
def test_any_damage_is_read_or_refused(tmp_path, at, damage, length):
    content = whole_file()
    content[at : at + len(damage)] = damage
    (tmp_path / "a.wav").write_bytes(content[:length])
    with contextlib.suppress(InputError):
        assert sum(map(len, open_recording(tmp_path / "a.wav"))) <= length
