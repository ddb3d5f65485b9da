"""The names that amplifiers and recorders give to what is not EEG."""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    return re.compile("|".join(patterns), re.IGNORECASE)


def _words(words: str) -> str:
    """A pattern for any of some words, with no letter before or after it."""
    return rf"(?<![a-z])({'|'.join(words.split())})(?![a-z])"


# These look like markers or eye channels, but only count or describe them.
_LOOKALIKES = _any_of(
    r"(marker|trigger|event)s?[ _.-]?(index|idx|count)|^markertype$",
    r"(marker|trig|trigger|event|stim|stimulus)s?[ _.-]?(time|date|duration|latency)",
    r"(adc|batt\w*|sync|device|link|lead)[ _.-]?status",
    r"^(mot|pm|fe|mc)\.",  # Emotiv's motion, metrics, facial expressions and commands
    r"gaze|pupil",
)
_MARKERS = _any_of(
    r"marker|trig|event|status|^stim|^sti([\s_\d]|$)|label|feedback|annotation|^mrk|^trg",
    r"^(condition|class|code|target|trial_type)$",
    r"^din ?\d+$",  # EGI's digital inputs
)
_EYES = _any_of(
    r"eog|eye|^(\d-)?exg\d",
    r"^(eeg |pol )?([lr]oc\b|luc\b|rlc\b|[hv]eo|([ils]o[12]|[lr]?[is]o|[lr][hv]e)$)",
)
_BODY = _any_of(
    r"ecg|ekg|emg|gsr|resp|plet|temp(?!oral)|heart|breath|airflow|snor|therm|oximet",
    r"thora[xc]|abdom|pressure|^skin|^optics?\d",
    _words("ppg bvp eda scr scl hr hrv ibi bpm spo2 sao2 osat etco2 co2 co2wave"),
    _words("chin leg chest thor abdo? flow nasal effort cannula"),
)
_SENSORS = _any_of(
    r"aux|^misc|^analog|^digital|^(\d-)?erg(o|\d)",
    r"^acc|accel|gyro|magnet|quaternion|^[xyz]_dir$|^mag[ _]?[xyz]$|^body|^position",
    r"photo",
    _words("imu"),
)
_BOOKKEEPING = _any_of(
    r"^time|time[ _]?stamp|counter|index|^unnamed|^(sample|epoch|trial|run|session|subject)s?$",
    r"batt|quality|imped|interpolated|packet|package|sequence|validation|headband|^fw(buffer|clock)",
    r"raw[ _]?cq|^(cq|eq|hsi|pow|delta|theta|alpha|beta|gamma)[._ ]",
    r"^(not used|unused|other|empty|rssi|gnd|ground|cms|drl|bursts|suppr)[ _.-]?\d*$",
    r"^(pol )?\$",  # Nihon Kohden's copies of the reference
)
_KINDS = (
    ("other", _LOOKALIKES),
    ("marker", _MARKERS),
    ("eog", _EYES),
    ("other", _BODY),
    ("other", _SENSORS),
    ("other", _BOOKKEEPING),
)

# Sockets for whatever a lab likes. They may have a prefix, and a reference after them.
_SPARE = r"^((eeg|pol)[ _.]|\d-)?({})([-:/]\D.*)?$"
_SPARE_KINDS = {
    "eog": _any_of(_SPARE.format(r"exg[ _]\d|pg[12]")),
    "other": _any_of(
        _SPARE.format(r"(bip|bipolar|bp|hl|ana|dc|ext|adc|x)[ _]?\d+"),
        _SPARE.format(r"a?[xyz]|ext|cm|e|pr|pos|[lr]at|bn[12]|cnt|bat|valid"),
        # These may carry triggers, so their samples are looked at before their names.
        r"pulse|diode|audio|microphone|joystick",
        _words("sync mic sound light force"),
    ),
}


def kind_by_name(name: str) -> str | None:
    """``marker``, ``eog`` or ``other`` where a name says that a channel is not EEG."""
    return next((kind for kind, pattern in _KINDS if pattern.search(name)), None)


def kind_if_spare(name: str) -> str | None:
    """``eog`` or ``other`` for a name such as ``BIP1`` or ``X1``, if the EEG has other names."""
    return next((kind for kind, pattern in _SPARE_KINDS.items() if pattern.search(name)), None)
