"""Telling audio on two channels from I and Q."""

from collections.abc import Iterable

import numpy as np

from mnstream.interop.recordings.sample_types import Recording
from mnstream.interop.recordings.sound_files import SoundType

_ON_ONE_LINE = 0.9  # |E z²| / E |z|²: 1 for one signal on either channel or on both, and 0 for I and Q.
_HIGHEST_AUDIO_RATE = 192_000
_VOICE_BAND, _BELOW_VOICE = (400, 2600), (20, 150)


def stereo_channel(recording: Recording, is_audio: bool = False) -> int | None:
    """The channel to listen to, if this is a sound file with audio in stereo. With `is_audio`, that much is known."""
    if not (isinstance(recording.kind, SoundType) and recording.kind.is_complex):
        return None
    sound = _first_sound(recording)
    return louder_channel(sound) if is_audio or _is_stereo_audio(sound, recording.sample_rate) else None


def _first_sound(pieces: Iterable[np.ndarray]) -> np.ndarray:
    """The first piece that is not silent."""
    return next((np.nan_to_num(piece) for piece in pieces if piece.any()), np.zeros(0, np.complex64))


def _is_stereo_audio(samples: np.ndarray, sample_rate: float | None) -> bool:
    """Whether both channels hold one signal. BPSK at baseband does too, but has its power round 0 Hz."""
    if not sample_rate or not 2 * _VOICE_BAND[1] < sample_rate <= _HIGHEST_AUDIO_RATE or len(samples) < sample_rate / 8:
        return False
    centred = samples.astype(complex) - samples.mean()
    if not abs(np.sum(centred**2)) > _ON_ONE_LINE * np.sum(abs(centred) ** 2):
        return False
    power = abs(np.fft.fft(centred)) ** 2
    hertz = abs(np.fft.fftfreq(len(centred), 1 / sample_rate))
    inside, below = (np.median(power[(hertz > low) & (hertz < high)]) for low, high in (_VOICE_BAND, _BELOW_VOICE))
    return bool(below < 0.7 * inside)


def louder_channel(samples: np.ndarray) -> int:
    """0 for the left and 1 for the right. The left wins unless the right is 3 dB louder."""
    return int(len(samples) > 0 and samples.imag.var() > 2 * samples.real.var())


def channel_of(samples: np.ndarray, channel: int) -> np.ndarray:
    """One channel, as complex samples without an imaginary part."""
    return (samples.imag if channel and np.iscomplexobj(samples) else samples.real).astype(np.complex64)
