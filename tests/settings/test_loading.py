import pytest

from impactwatch.errors import SettingsError
from impactwatch.settings import Settings, load_settings


def test_flags_beat_the_environment_which_beats_the_file(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text("[detector]\nwindow = 5\nfisher_k = 5\nhorizon_s = 5\n")
    environ = {"IMPACTWATCH_DETECTOR_FISHER_K": "6", "IMPACTWATCH_DETECTOR_HORIZON_S": "6"}
    detector = load_settings(path, {"detector.horizon_s": "7"}, environ).detector
    assert (detector.window, detector.fisher_k, detector.horizon_s) == (5, 6, 7.0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = tmp_path / "desk.toml"
    path.write_bytes('[detector]\r\nscopes = ["venue"]\r\n'.encode(encoding))
    assert load_settings(path, environ={}).detector.scopes == ("venue",)


@pytest.mark.parametrize(
    ("flags", "environ", "message"),
    [
        ({"detector.windw": "5"}, {}, r"unknown setting detector\.windw .* mean detector\.window"),
        ({}, {"IMPACTWATCH_BROKER": "x:1"}, r"from IMPACTWATCH_BROKER.* mean kafka\.broker"),
        ({"detector.window": "0"}, {}, r"detector\.window = '0' .*>= 1"),
        ({"detector.horizon_s": "nan"}, {}, r"detector\.horizon_s = 'nan'"),
        ({"detector.model": "garch"}, {}, r"detector\.model .*one of hawkes, poisson"),
        ({"controller.trial_control_share": "0.5"}, {}, "needs a trial_salt"),
    ],
)
def test_unknown_keys_and_bad_values_are_refused_by_name(flags, environ, message):
    with pytest.raises(SettingsError, match=message):
        load_settings(None, flags, environ)


def test_a_broken_file_is_located(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text("[detector]\nwindow =\n")
    with pytest.raises(SettingsError, match=r"desk\.toml: not valid TOML.*line 2"):
        load_settings(path, environ={})


def test_a_refused_secret_is_not_shown():
    with pytest.raises(SettingsError) as refusal:
        Settings().with_values({"kafka.sasl_password": 987654})
    assert "987654" not in str(refusal.value)


def test_settings_are_frozen():
    with pytest.raises(AttributeError):
        Settings().detector.window = 5
