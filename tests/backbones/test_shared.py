import numpy as np
import pytest
from scipy.special import expit, logit

from neuroprog.backbones.course import Course
from neuroprog.backbones.neural.backbone import mean_probability
from neuroprog.data.clinical import Clinical
from neuroprog.data.electrodes import ELECTRODES
from neuroprog.data.hours import Hour
from neuroprog.prognosis.member import Member
from neuroprog.training.run import Run
from tests.backbones.courses import PUBLISHED, InMemory, build, course_of
from tests.dsp.signals import noise, written_hour

each_system = pytest.mark.parametrize("name", PUBLISHED)


def inputs_of(backbone, course):
    return np.array([draw(np.random.default_rng(0)) for draw in backbone.draws(course)])


@each_system
@pytest.mark.parametrize(("level", "seconds"), [(0, 40), (812, 40), (np.nan, 40), (None, 9)])
def test_a_dead_or_very_short_hour_has_no_encoding(name, tmp_path, level, seconds):
    signals = noise(19, seconds, 200)
    if level is not None:
        signals[:] = level
    assert build(name).encode(written_hour(tmp_path, signals, 200)) is None


@pytest.mark.parametrize(
    ("name", "shape", "dead_rows"),
    [
        ("stft3d", (8, 72, 65, 283), [0, 1]),
        ("resnet1d", (19, 38_400), [0, 1, 18]),
        ("convnext", (18, 640), [0, 4, 8, 12, 17]),
        ("psd_resnet", (18, 85), [0, 4, 8, 12, 17]),
        ("sincwave", (1, 30_000), []),
    ],
)
def test_ten_faulty_seconds_give_the_papers_input_with_zeros_for_dead_channels(
    name, shape, dead_rows, tmp_path
):
    signals = noise(18, 10, 256) + 5000  # without Pz
    signals[0], signals[1], signals[4, 100:110] = 40, np.nan, np.nan
    backbone = build(name)
    (drawn,) = inputs_of(backbone, course_of(backbone, [written_hour(tmp_path, signals, 256)]))
    assert drawn.shape == shape
    assert np.isfinite(drawn).all()
    assert [row for row, values in enumerate(drawn) if not values.any()] == dead_rows


@each_system
def test_the_order_of_the_channels_does_not_matter(name, tmp_path):
    backbone, signals = build(f"{name}:quick"), noise(19, 20, 200)
    hours = [
        written_hour(tmp_path / str(step), signals[::step], 200, channels=ELECTRODES[::step])
        for step in (1, -1)
    ]
    np.testing.assert_array_equal(*(inputs_of(backbone, course_of(backbone, [h])) for h in hours))


@each_system
def test_a_loaded_backbone_follows_a_course_as_the_trained_one_predicts_its_cuts(name, tmp_path):
    overrides = {"training.steps": 2, "training.batch_size": 2}
    backbone, loaded = (build(f"{name}:quick", overrides) for _ in range(2))
    hours = [written_hour(tmp_path, noise(19, 12, 128, h), 128, h * 3600) for h in (13, 50, 65)]
    course = course_of(backbone, hours, poor=True)
    backbone.fit([course, course_of(backbone, hours[:1], poor=False)], [], Run())
    backbone.save(tmp_path / "model")
    loaded.load(tmp_path / "model")
    early, late = backbone.predict(course.cut(24)), backbone.predict(course)
    assert early != late
    assert Member(0, name, (loaded,)).predict(course, (12, 24, 48, 72)) == (
        [None, early, early, late],
        [],
    )


def test_a_checkpoint_serves_only_the_same_data_settings_and_seed(tmp_path):
    hour = written_hour(tmp_path, noise(19, 12, 128), 128)

    def checkpoints(labels=(True, False), seed=0, **training):
        overrides = {f"training.{key}": value for key, value in ({"steps": 1} | training).items()}
        backbone = build("psd_resnet:quick", overrides)
        courses = [course_of(backbone, [hour], poor) for poor in labels]
        backbone.fit(courses, [], Run(seed, tmp_path))
        return len(list(tmp_path.glob("*.zip")))

    assert [checkpoints(), checkpoints(checkpoint_seconds=1)] == [1, 1]
    assert [checkpoints((False, True)), checkpoints(seed=1), checkpoints(steps=2)] == [2, 3, 4]


def test_random_cuts_end_at_every_horizon_and_are_thinned_but_never_empty():
    course = Course("0001", Clinical(), tuple(InMemory(Hour(h, ()), {}) for h in range(20, 72)))
    rng = np.random.default_rng(0)
    cuts = [[hour.source.index for hour in course.random_cut(rng).hours] for _ in range(200)]
    assert all(cut and cut == sorted(set(cut)) for cut in cuts)
    assert all(list(range(20, horizon)) in cuts for horizon in (24, 48, 72))
    assert 0.3 < np.mean([len(cut) <= cut[-1] - cut[0] for cut in cuts]) < 0.6


def test_the_mean_probability_keeps_the_order_of_near_certainties():
    assert mean_probability(np.full((2, 6), 60.0)).log_odds == pytest.approx(60)


@pytest.mark.parametrize(("name", "expected"), [("convnext", 0.5), ("resnet1d", 0.75)])
def test_convnext_averages_records_and_resnet1d_the_logits_of_all_crops(name, expected):
    records = [logit([[p] * 6 for p in each]) for each in ([0.9, 0.9, 0.9], [0.1])]
    assert expit(build(name).pool(records).log_odds) == pytest.approx(expected)
