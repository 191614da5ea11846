"""The corpora here are generated: tones in the layouts of the real ones."""

import wave

import numpy as np
import pytest
import soundfile

from circuitsyn.errors import InputError
from circuitsyn.learning.speech.audio import features_of
from circuitsyn.learning.speech.loading import load_corpus
from circuitsyn.learning.speech.phones import TIMIT_PHONES as PHONES

PITCH = {"h#": 0, "aa": 400, "iy": 2500}


def tone(hertz, samples, rate=16000):
    return (8000 * np.sin(2 * np.pi * hertz * np.arange(samples) / rate)).astype(np.int16)


def write_wav(path, samples, rate=16000):
    path.parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as sound:
        sound.setparams((1, 2, rate, 0, "NONE", ""))
        sound.writeframes(samples.tobytes())


def write_sphere(path, samples, order="01"):
    """A header as TIMIT's, which names no sample_coding."""
    header = (
        "NIST_1A\n   1024\ndatabase_id -s5 TIMIT\ndatabase_version -s3 1.0\nchannel_count -i 1\n"
        f"sample_count -i {len(samples)}\nsample_rate -i 16000\nsample_n_bytes -i 2\n"
        f"sample_byte_format -s2 {order}\nsample_sig_bits -i 16\nend_head\n"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(
        header.encode().ljust(1024) + samples.astype("<i2" if order == "01" else ">i2").tobytes()
    )


def write_timit(folder, case=str.upper, order="01"):
    for stem in ("train/dr1/fabc0/sa1", "train/dr1/fabc0/sx1", "train/dr2/mdef0/si2", "test/dr1/mghi0/sx3"):
        write_sphere(folder / case(f"{stem}.wav"), np.hstack([tone(f, 1600) for f in PITCH.values()]), order)
        lines = [f"{1600 * n} {1600 * n + 1600} {phone}\n" for n, phone in enumerate(PITCH)]
        (folder / case(f"{stem}.phn")).write_text("".join(lines))
    return folder


def test_features_see_loudness_and_its_rate_of_change():
    growth = 10.0  # e-folds of amplitude a second, so 0.2 of log energy a frame
    features = features_of(tone(1000, 4000) / 1e6 * np.exp(growth * np.arange(4000) / 16000), 16000)
    assert features.shape == (23, 39)
    np.testing.assert_allclose(features[4:-4, 13], 0.2, atol=1e-3)
    np.testing.assert_allclose(features[4:-4, 26], 0, atol=1e-3)


@pytest.mark.parametrize(("case", "order"), [(str.upper, "01"), (str.lower, "10")])
def test_timit_frames_get_the_phone_at_their_middle(tmp_path, case, order):
    corpus = load_corpus(write_timit(tmp_path, case, order))
    assert len(set(PHONES)) == len(corpus.classes) == 61
    assert [u.speaker for u in (*corpus.train, *corpus.test)] == [*map(case, ["fabc0", "mdef0", "mghi0"])]
    assert [PHONES[n] for n in corpus.test[0].labels] == ["h#"] * 9 + ["aa"] * 10 + ["iy"] * 9
    sound = np.hstack([tone(f, 1600) for f in PITCH.values()])
    np.testing.assert_array_equal(corpus.test[0].features, features_of(sound / 32768, 16000))


TIMES = [(0.1 * n, 0.1 * n + 0.1, phone) for n, phone in enumerate(["pau", "A", "a"])]
LABEL_FILES = {
    "festival": (".lab", "separator ;\nnfields 1\n#\n" + "".join(f" {b:.4f} 125 {p}\n" for _, b, p in TIMES)),
    "htk": (
        ".lab",
        "".join(f"{a * 1e7:.0f} {b * 1e7:.0f} {p} -3.2 word\r\n" for a, b, p in TIMES) + "///\n0 9 x",
    ),
    "hts": (".lab", "".join(f"{a * 1e7:.0f} {b * 1e7:.0f} x^l-{p}+r=x@1_2/A:0-0+1\n" for a, b, p in TIMES)),
    "seconds": (".LAB", "".join(f"{a:g}\t{b:g}\t{p}\n" for a, b, p in TIMES)),
    "phn": (".phn", "".join(f"{a * 16000:.0f} {b * 16000:.0f} {p}\n" for a, b, p in TIMES)),
}


def write_labelled(folder, form="festival", sound="wav/{n}.wav", label="lab/{n}", count=6):
    suffix, text = LABEL_FILES[form]
    for n in range(count):
        paths = [
            folder / name.format(n=f"u{n % 3}" if "{who}" in name else f"u{n}", who=f"s{n // 3}")
            for name in (sound, label + suffix)
        ]
        for path in paths:
            path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(paths[0], 0.3 * np.sin(np.arange(4800) * np.repeat([0.01, 0.2, 1.0], 1600)), 16000)
        paths[1].write_text(text, newline="")
    return folder


@pytest.mark.parametrize("form", LABEL_FILES)
def test_label_files_of_each_form_give_the_same_frames(tmp_path, form):
    corpus = load_corpus(write_labelled(tmp_path, form))
    assert (corpus.classes, len(corpus.train), len(corpus.test), corpus.notes) == (
        ["A", "a", "pau"],
        4,
        2,
        [],
    )
    assert [corpus.classes[n] for n in corpus.test[0].labels] == ["pau"] * 9 + ["A"] * 10 + ["a"] * 9


@pytest.mark.parametrize(
    ("sound", "label"),
    [
        ("{who}/{n}.wav", "{who}/{n}"),
        ("{who}/wav/{n}.wav", "{who}/lab/{n}"),
        ("wav/{who}/{n}.wav", "lab/{who}/{n}"),
    ],
)
def test_speakers_whose_files_have_the_same_names(tmp_path, sound, label):
    corpus = load_corpus(write_labelled(tmp_path, sound=sound, label=label))
    assert [u.speaker for u in corpus.without_speakers(["s1"]).test] == ["s1"] * 3


def test_a_sound_without_labels_is_noted_and_labels_without_a_sound_are_refused(tmp_path):
    (write_labelled(tmp_path) / "lab/u3.lab").unlink()
    assert "such as u3.wav" in load_corpus(tmp_path).notes[0]
    (tmp_path / "wav/u4.wav").unlink()
    with pytest.raises(InputError, match=r"u4\.lab: there is no u4\.wav"):
        load_corpus(tmp_path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 1600 pau\n1600 4800 a\n", "labels no frame.*100 ns"),
        ("#\n100.0 125 pau\n200.0 125 a\n", "line 3: the phone starts after.*seconds"),
        ("#\n0.2 125 pau\n0.1 125 a\n", "line 3: .*out of order"),
        ("#\n0.2 125 pau\nnan 125 a\n", "line 3: cannot read"),
    ],
)
def test_times_that_do_not_fit_the_sound_are_refused(tmp_path, text, message):
    (write_labelled(tmp_path) / "lab/u1.lab").write_text(text)
    with pytest.raises(InputError, match=f"u1.lab.*{message}"):
        load_corpus(tmp_path)


def test_lab_files_that_hold_only_words_are_no_frame_labels(tmp_path):
    for path in write_labelled(tmp_path, sound="{who}/{n}.wav", label="{who}/{n}", count=6).rglob("*.lab"):
        path.write_text("turn the light on\n")
    for n in range(3, 6):
        for who in ("s0", "s1"):
            (tmp_path / who / f"u{n}.wav").write_bytes((tmp_path / who / "u0.wav").read_bytes())
    assert load_corpus(tmp_path).classes == ["s0", "s1"]


def test_timit_trains_from_the_command_line(tmp_path, cli):
    folder = write_timit(tmp_path / "timit")
    outcome = cli("learn", "speech", "--data", folder, "--set", "neurons=20", "--set", "epochs=30", "--json")
    assert outcome.json["metrics"]["accuracy"] == 1
    assert "stretch" in outcome.out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 100 h#\n100 200 xx\n", 'line 2: unknown phone "xx"'),
        ("0 h#\n", "line 1: cannot read"),
        ("500 900 aa\n0 500 h#\n", "line 2: .*out of order"),
        ("0 900 aa\n90000 90500 h#\n", "starts after"),
        ("", "labels no frame"),
    ],
)
def test_a_bad_transcript_is_named(tmp_path, text, message):
    (write_timit(tmp_path) / "TEST/DR1/MGHI0/SX3.PHN").write_text(text)
    with pytest.raises(InputError, match=f"SX3.PHN.*{message}"):
        load_corpus(tmp_path)


@pytest.mark.parametrize(
    ("name", "tested", "split"),
    [
        ("{label}_ann_{n}.wav", 10, "takes 0 to 4"),
        ("{label}/clip{n}.WAV", 4, "every fifth"),
        ("{part}/{label}/{n}.wav", 6, "folders"),
        ("{part}/{label}_{n}.wav", 6, "folders"),
    ],
)
def test_wav_folders(tmp_path, name, tested, split):
    for label, hertz in (("low", 300), ("high", 3000)):
        for n in range(10):
            write_wav(
                tmp_path / name.format(label=label, n=n, part="test" if n < 3 else "train"), tone(hertz, 800)
            )
    (tmp_path / "._junk.wav").write_bytes(b"a file manager's own")
    corpus = load_corpus(tmp_path)
    assert corpus.classes == ["high", "low"] and split in corpus.split
    assert (len(corpus.test), len(corpus.train)) == (tested, 20 - tested)
    for utterance in corpus.test:
        hertz = (3000, 300)[utterance.labels[0]]
        np.testing.assert_array_equal(utterance.features, features_of(tone(hertz, 800) / 32768, 16000))


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda folder: (folder / "b_1.wav").write_text("no sound"), "b_1.wav: cannot read it as sound"),
        (
            lambda folder: write_wav(folder / "b_1.wav", tone(1, 800), 8000),
            "b_1.wav: its sampling rate is 8000",
        ),
        (lambda folder: write_wav(folder / "b_1.wav", tone(1, 10)), "b_1.wav: the sound is shorter"),
        (lambda folder: write_wav(folder / "b.wav", tone(1, 800)), "b.wav: the file has no label"),
        (lambda folder: None, "test part has no labelled frame"),
    ],
)
def test_a_bad_recording_is_named(tmp_path, write, message):
    write_wav(tmp_path / "a_1.wav", tone(300, 800))
    write(tmp_path)
    with pytest.raises(InputError, match=message):
        load_corpus(tmp_path)


def sequences():
    features, labels = (
        np.arange(24.0).reshape(3, 4, 2),
        np.array([[0, 0, 1, 1], [1, -1, 2, 99], [2, 0, 9, 9]]),
    )
    features[2, 2:] = np.nan
    return {"features": features, "labels": labels, "lengths": [4, 3, 2], "test": [False, True, False]}


def test_padded_and_joined_sequences_are_the_same(tmp_path):
    stored = sequences()
    real = np.arange(4) < np.array(stored["lengths"])[:, None]
    np.savez(tmp_path / "padded.npz", **stored)
    np.savez(tmp_path / "joined.npz", **stored | {key: stored[key][real] for key in ("features", "labels")})
    padded, joined = (load_corpus(tmp_path / name) for name in ("padded.npz", "joined.npz"))
    assert padded.fingerprint == joined.fingerprint and len(padded.classes) == 3
    assert padded.test[0].labels.tolist() == [1, -1, 2]
    assert padded.train[1].features.tolist() == [[16, 17], [18, 19]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lengths": [4, 3, 3]}, r"features\[2, 2, 0\] is nan"),
        ({"lengths": [4, 0, 2]}, r"lengths\[1\] is 0"),
        ({"labels": np.full((3, 4), 0.5)}, r"labels\[0, 0\] is 0.5"),
        ({"labels": np.full((3, 4), "aa")}, "labels must hold"),
        ({"labels": [0, 1, 2]}, "one for each frame"),
        ({"labels": np.array([{}], dtype=object)}, "plain arrays"),
        ({"lenghts": [1]}, 'Did you mean "lengths"'),
        ({"features": np.zeros(3)}, "give features"),
    ],
)
def test_bad_sequences_are_named(tmp_path, change, message):
    np.savez(tmp_path / "bad.npz", **sequences() | change)
    with pytest.raises(InputError, match=f"bad.npz: .*{message}"):
        load_corpus(tmp_path / "bad.npz")


def test_the_code_takes_its_scale_from_the_training_part_alone(tmp_path):
    np.savez(
        tmp_path / "a.npz",
        features=[[[-1.0], [1.0]], [[1.5], [-30.0]]],
        labels=[[0, 1], [0, 1]],
        test=[0, 1],
        speakers=["ann", "bob"],
    )
    corpus = load_corpus(tmp_path / "a.npz")
    np.testing.assert_allclose(corpus.coded().test[0].features, [[0.5, 0], [0, 1]])
    assert [u.speaker for u in corpus.without_speakers(["ann"]).train] == ["bob"]
