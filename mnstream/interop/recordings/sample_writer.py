"""Writing samples: raw, a sound file or SigMF, to a file or a pipe."""

import contextlib
import hashlib
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mnstream import __version__
from mnstream.errors import InputError, RunError, located
from mnstream.interop.recordings.reading import SIGMF_SUFFIXES, raw_type, type_by_name
from mnstream.interop.recordings.sample_types import SampleType
from mnstream.interop.recordings.sigmf_reader import ARCHIVE_ENDINGS, sigmf_pair
from mnstream.interop.recordings.sound_files import FORMATS, UNKNOWN_FORMATS, has_signature
from mnstream.interop.recordings.sound_writer import WAV_ENCODINGS, SoundWriter, is_lossy, streaming_wav_header
from mnstream.support.files import Draft, check_replaceable, write_text
from mnstream.support.pipes import PipeWriter, is_pipe

# Integer files get this RMS level, which leaves Gaussian noise 6σ of room in I and in Q.
_LEVEL = 0.23
_AUDIO_LEVEL = _LEVEL / 2**0.5  # As much as I or Q has.
WAV_RATE = 48_000  # A WAV file must state a rate, even where none is known.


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
        frequency: float | None = None,
    ) -> None:
        suffix = path.suffix.lower()
        if path.name.lower().endswith(ARCHIVE_ENDINGS):
            raise InputError(f"{path}: archives are read but not written; end the name in .sigmf-meta")
        if suffix in UNKNOWN_FORMATS or (suffix in FORMATS and suffix != ".wav" and is_pipe(path)):
            raise InputError(
                f"{path}: this format cannot be written here; write .wav, or a file of .flac, .ogg or .mp3"
            )
        if is_lossy(path) and not is_audio:
            raise InputError(f"{path}: lossy compression would ruin I and Q; write .flac or .wav, or send audio")
        self._path = path
        self.sample_rate = sample_rate
        self._frequency = frequency
        self._kind = raw_type(path, item)
        self._is_sigmf = suffix in SIGMF_SUFFIXES
        self._is_sound = suffix in FORMATS or (is_audio and is_pipe(path) and not self._kind)
        self._level = _AUDIO_LEVEL if is_audio else _LEVEL
        if is_audio:
            if self._kind and self._kind.is_complex and not self._is_sound:
                raise InputError(
                    f"{path}: audio has one channel; write it to .wav or .f32, or give an item such as ri16"
                )
            self._kind = SampleType(
                self._kind.part if self._kind else np.dtype("<i2" if self._is_sound else "<f4"), False
            )
        if self._is_sound and self._kind:
            is_wav = suffix == ".wav" or suffix not in FORMATS
            if self._kind.part.str not in (WAV_ENCODINGS if is_wav else ("<i2",)):
                raise InputError(f"{path}: it cannot hold {item}; set item to cs16, or in a WAV file to cu8 or cf32")
        self._hash = hashlib.sha512()
        self._gain = 0.0
        self.samples = self.clipped = 0
        self._sound: SoundWriter | None = None
        self._output: Draft | PipeWriter
        if is_pipe(path):
            self._output = PipeWriter(str(path), pause)
            return
        if not (self._is_sigmf or type_by_name(path)):
            check_replaceable(path, "a recording", _is_sound_file if self._is_sound else _holds_samples, force)
        self._output = Draft(sigmf_pair(path)[1] if self._is_sigmf else path)

    def write(self, samples: np.ndarray) -> None:
        """Append float32 or complex64 samples."""
        given = samples.dtype.name
        if given not in ("float32", "complex64"):
            raise InputError(f"{self._path}: got {given} items; write float32 to .f32, and complex64 to .cf32")
        self._kind = kind = self._kind or SampleType.of("cs16" if self._is_sound else given)
        if kind.is_complex != (given == "complex64") and (kind.part.kind == "f" or not kind.is_complex):
            raise InputError(f"{self._path}: got {given} items; write float32 to .f32, and complex64 to .cf32")
        content, clipped = kind.encode(samples if kind.part.kind == "f" else self._scaled(samples))
        if self._is_sound and isinstance(self._output, Draft):
            self._sound_writer(self._output).write(kind.decode(content))
        else:
            if self._is_sound and content and not self.samples:
                with located(self._path):
                    self._append(streaming_wav_header(kind, self.sample_rate or WAV_RATE))
            self._append(content)
        if self._is_sigmf:
            self._hash.update(content)
        self.samples += samples.size
        self.clipped += clipped

    def _sound_writer(self, draft: Draft) -> SoundWriter:
        """It is opened with the first samples, whose tags may bring the rate."""
        if self._sound is None:
            kind = self._kind or SampleType.of("cs16")
            self._sound = SoundWriter(draft, self._path, kind, self.sample_rate or WAV_RATE)
        return self._sound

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

    def publish(self) -> None:
        """Give the recording its name."""
        if isinstance(self._output, PipeWriter):
            return
        if self._is_sound:
            sound = self._sound_writer(self._output)
            sound.close()
            self._output = sound.draft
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
        recording.add_capture(0, {"core:frequency": self._frequency} if self._frequency else None)
        write_text(sigmf_pair(self._path)[0], recording.dumps() + "\n")

    def discard(self) -> None:
        """Remove what has not been published."""
        if isinstance(self._output, PipeWriter):
            self._output.close()
            return
        if self._sound:
            with contextlib.suppress(RunError):
                self._sound.close()
            self._sound.draft.discard()
        self._output.discard()


def _is_sound_file(start: bytes) -> bool:
    return has_signature(start) or start[:2] in (
        b"\xff\xfb",
        b"\xff\xf3",
        b"\xff\xe3",
    )  # The latter opens a frame of MP3.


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
