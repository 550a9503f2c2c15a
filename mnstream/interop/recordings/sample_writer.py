"""Writing samples: raw, WAV or SigMF, to a file or a pipe."""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mnstream import __version__
from mnstream.errors import InputError, located
from mnstream.interop.recordings.reading import SIGMF_SUFFIXES, raw_type, type_by_name, wav
from mnstream.interop.recordings.sample_types import SampleType
from mnstream.interop.recordings.sigmf_reader import ARCHIVE_ENDINGS, sigmf_pair
from mnstream.support.files import Draft, check_replaceable, write_text
from mnstream.support.pipes import PipeWriter, is_pipe

# Integer files get this RMS level, which leaves Gaussian noise 6σ of room in I and in Q.
_LEVEL = 0.23
_AUDIO_LEVEL = _LEVEL / 2**0.5  # As much as I or Q has.
WAV_RATE = 48_000  # A WAV file must state a rate, even where none is known.
_WAV_PARTS = ("|u1", "<i2", "<i4", "<f4", "<f8")


class SampleWriter:
    """Writes the format that the name says, in the type `item`. Integers are scaled by the level of the first samples.

    A file appears when it is published, and without `force` only in the place of another recording.
    """

    def __init__(
        self,
        path: Path,
        sample_rate: float | None,
        item: str | None = None,
        force: bool = False,
        pause: Callable[[float], None] = time.sleep,
        is_audio: bool = False,
    ) -> None:
        if path.name.lower().endswith(ARCHIVE_ENDINGS):
            raise InputError(f"{path}: archives are read but not written; end the name in .sigmf-meta")
        self._path, self.sample_rate, self._kind = path, sample_rate, raw_type(path, item)
        self._is_wav, self._is_sigmf = path.suffix.lower() == ".wav", path.suffix.lower() in SIGMF_SUFFIXES
        self._level = _LEVEL
        if is_audio:
            self._level, self._is_wav = _AUDIO_LEVEL, self._is_wav or (is_pipe(path) and not self._kind)
            if self._kind and self._kind.is_complex and not self._is_wav:
                raise InputError(
                    f"{path}: audio has one channel; write it to .wav or .f32, or give an item such as ri16"
                )
            self._kind = SampleType(
                self._kind.part if self._kind else np.dtype("<i2" if self._is_wav else "<f4"), False
            )
        if self._is_wav and self._kind and self._kind.part.str not in _WAV_PARTS:
            raise InputError(f"{path}: a WAV file cannot hold {item}; set item to cs16, cu8 or cf32")
        self._hash, self._gain = hashlib.sha512(), 0.0
        self.samples = self.clipped = self._bytes = 0
        self._output: Draft | PipeWriter
        if is_pipe(path):
            self._output = PipeWriter(str(path), pause)
            return
        if not (self._is_sigmf or type_by_name(path)):
            check_replaceable(path, "a recording", wav.is_wav if self._is_wav else _holds_samples, force)
        self._output = Draft(sigmf_pair(path)[1] if self._is_sigmf else path)

    def write(self, samples: np.ndarray) -> None:
        """Append float32 or complex64 samples."""
        given = samples.dtype.name
        if given not in ("float32", "complex64"):
            raise InputError(f"{self._path}: got {given} items; write float32 to .f32, and complex64 to .cf32")
        self._kind = kind = self._kind or SampleType.of("cs16" if self._is_wav else given)
        if kind.is_complex != (given == "complex64") and (kind.part.kind == "f" or not kind.is_complex):
            raise InputError(f"{self._path}: got {given} items; write float32 to .f32, and complex64 to .cf32")
        content, clipped = kind.encode(samples if kind.part.kind == "f" else self._scaled(samples))
        if self._is_wav:
            self._prepare_wav(len(content))
        self._append(content)
        if self._is_sigmf:
            self._hash.update(content)
        self.samples += samples.size
        self.clipped += clipped
        self._bytes += len(content)

    def _scaled(self, samples: np.ndarray) -> np.ndarray:
        if not self._gain and samples.any():
            power = float(np.mean(np.abs(samples[samples != 0]) ** 2))
            self._gain = self._level / power**0.5 if 0 < power < np.inf else 0.0
        return samples * np.float32(self._gain)

    def _append(self, content: bytes) -> None:
        if isinstance(self._output, PipeWriter):
            self._output.write(content)
            return
        with self._output.guarded():
            self._output.file.write(content)

    def _wav_header(self, size: int | None) -> bytes:
        with located(self._path):
            return wav.header_for(self._kind or SampleType.of("cs16"), self.sample_rate or WAV_RATE, size)

    def _prepare_wav(self, coming: int) -> None:
        if coming and not self._bytes:
            self._append(self._wav_header(None))
        if isinstance(self._output, Draft) and self._bytes <= wav.MOST_DATA_BYTES < self._bytes + coming:
            with self._output.guarded():
                wav.make_room_for_rf64(self._output.file)

    def publish(self) -> None:
        """Give the recording its name."""
        if isinstance(self._output, PipeWriter):
            return
        if self._is_wav:
            self._output.file.seek(0)
            self._append(self._wav_header(self._bytes))
        self._output.publish()
        if self._is_sigmf:
            self._write_metadata()

    def _write_metadata(self) -> None:
        import sigmf

        facts = {
            "core:datatype": (self._kind or SampleType.of("float32")).notation,
            "core:sha512": self._hash.hexdigest(),
            "core:recorder": f"mnstream {__version__}",
            "core:sample_rate": self.sample_rate,
        }
        recording = sigmf.SigMFFile(global_info={key: value for key, value in facts.items() if value})
        recording.add_capture(0)
        write_text(sigmf_pair(self._path)[0], recording.dumps() + "\n")

    def discard(self) -> None:
        """Remove what has not been published."""
        if isinstance(self._output, PipeWriter):
            self._output.close()
        else:
            self._output.discard()


def _holds_samples(start: bytes) -> bool:
    """Whether a file's first bytes are floats of a signal's size, or integers at about the level that we write."""
    start = start[: len(start) - len(start) % 4]
    if not start:
        return False
    sizes = np.abs(SampleType.of("float32").decode(start))
    if ((sizes == 0) | ((sizes > 1e-12) & (sizes < 1e6))).all() and not start.isascii():
        return True
    signals = (SampleType.of(name).decode(start) for name in ("cu8", "cs8", "cs16"))
    return any(abs(each.mean()) < _LEVEL / 4 and _LEVEL / 2 < each.std() < 1.5 * _LEVEL for each in signals)
