"""From an audio file to 39 features a frame: 13 mel cepstra and their first and second differences."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import kaldi_native_fbank
import numpy as np
import soundfile
from scipy.signal import savgol_filter

from circuitsyn.errors import InputError, located
from circuitsyn.learning.speech.corpus import MAX_STEPS, MAX_VALUES, Frames
from circuitsyn.ledger import note_input

HOP, WINDOW = 0.010, 0.025  # seconds
RATES = (4_000, 192_000)


class Recording(NamedTuple):
    features: Frames
    rate: int
    samples: int

    def centres(self) -> np.ndarray:
        """The sample in the middle of each frame."""
        return np.arange(len(self.features)) * int(HOP * self.rate) + int(WINDOW * self.rate) // 2


def features_of(samples: np.ndarray, rate: int) -> Frames:
    """(frames, 39) for samples from -1 to 1. The first cepstrum is the frame's log energy."""
    options = kaldi_native_fbank.MfccOptions()
    options.frame_opts.samp_freq = rate
    options.frame_opts.frame_shift_ms, options.frame_opts.frame_length_ms = 1000 * HOP, 1000 * WINDOW
    options.frame_opts.dither = 0  # it would be random without a seed
    options.energy_floor = 1.0  # one count of 16 bits, so that digital silence is no outlier
    mfcc = kaldi_native_fbank.OnlineMfcc(options)
    mfcc.accept_waveform(rate, (samples * 32768).tolist())
    mfcc.input_finished()
    if not mfcc.num_frames_ready:
        raise InputError(f"the sound is shorter than one frame of {1000 * WINDOW:g} ms. Remove the file.")
    orders = [np.array([mfcc.get_frame(n) for n in range(mfcc.num_frames_ready)], dtype=np.float32)]
    for _ in range(2):
        orders.append(savgol_filter(orders[-1], 5, 1, deriv=1, axis=0, mode="nearest"))
    return np.hstack(orders)


def read_recording(path: Path, rate: int | None = None) -> Recording:
    """A WAV or uncompressed SPHERE file, its channels mixed. It must have `rate`, if that is given."""
    note_input(path)
    try:
        with path.open("rb") as stream, soundfile.SoundFile(stream) as sound:
            if not RATES[0] <= sound.samplerate <= RATES[1] or rate not in (None, sound.samplerate):
                wanted = f"{rate} Hz, as the files before it" if rate else f"{RATES[0]} to {RATES[1]} Hz"
                raise InputError(f"its sampling rate is {sound.samplerate} Hz. Resample it to {wanted}.")
            if sound.frames > MAX_STEPS * HOP * sound.samplerate:
                raise InputError(f"it is over the limit of {MAX_STEPS * HOP:g} s. Cut it into utterances.")
            samples, rate = sound.read(always_2d=True).mean(axis=1), int(sound.samplerate)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}). Check the file.") from None
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"cannot read it as sound ({error.error_string.rstrip('.')}). Convert it to PCM WAV; "
            "sph2pipe does that for compressed SPHERE."
        ) from None
    if not (np.abs(samples) < 1e6).all():
        raise InputError("it holds samples that are NaN or far over full scale. Mend or remove the file.")
    return Recording(features_of(samples, rate), rate, len(samples))


def read_recordings(paths: Iterable[Path], folder: Path) -> Iterator[Recording]:
    """All at the first one's sampling rate."""
    rate, values = None, 0
    for path in paths:
        with located(path):
            recording = read_recording(path, rate)
        rate, values = recording.rate, values + recording.features.size
        if values > MAX_VALUES:
            raise InputError(f"{folder}: the features are over the limit of {MAX_VALUES:,}. Use fewer files.")
        yield recording
