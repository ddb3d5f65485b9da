"""The small recording of `writers`, as the makers' programs would store it."""

import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from tests.data.writers import CODES, NAMES, RATE, SAMPLES, marker_line, microvolts

STIMULI = [f"Stimulus,S{code:3},{at + 1},1,0" for at, code in zip(SAMPLES, CODES, strict=True)]
NEUROSCAN_EVENTS = [(at, code, 0, 0) for at, code in zip(SAMPLES, CODES, strict=True)]


def counts(step=0.01):
    return np.round(microvolts() / step).astype(int)


def brainvision(name="a.vhdr", samples=None, markers=STIMULI, channels=None, more="", **common):
    """``samples`` are the bytes of the file. ``more`` follows the section of channels."""
    path = Path(name)
    encoding = common.pop("encoding", "utf-8")
    channels = channels or [f"{channel},,1,µV" for channel in NAMES]
    common = {
        "DataFile": f"{path.stem}.eeg",
        "MarkerFile": f"{path.stem}.vmrk",
        "DataFormat": "BINARY",
        "DataOrientation": "MULTIPLEXED",
        "NumberOfChannels": len(channels),
        "SamplingInterval": 1e6 / RATE,
    } | common
    header = ["Brain Vision Data Exchange Header File Version 1.0", "[Common Infos]"]
    header += [f"{key}={value}" for key, value in common.items()]
    header += ["[Channel Infos]", *(f"Ch{n}={line}" for n, line in enumerate(channels, 1))]
    header += [more or "[Binary Infos]\r\nBinaryFormat=IEEE_FLOAT_32", ""]
    path.write_bytes("\r\n".join(header).encode(encoding))
    lines = ["Brain Vision Data Exchange Marker File, Version 1.0", "[Marker Infos]"]
    lines += [f"Mk{n}={line}" for n, line in enumerate(markers, 1)]
    path.with_name(common["MarkerFile"]).write_bytes("\n".join([*lines, ""]).encode(encoding))
    samples = microvolts().T.astype("<f4").tobytes() if samples is None else samples
    path.with_name(common["DataFile"]).write_bytes(samples)
    return path


def neuroscan(name="a.cnt", width=2, step=0.01, events=NEUROSCAN_EVENTS, kind=1, claimed=0, run=1):
    """``events`` are ``(sample, stimulus, keyboard, flags)``; a channel's baseline is 7."""
    start, frame = 900 + 75 * len(NAMES), width * len(NAMES)
    stored = (counts(step) + 7).astype(f"<i{width}").reshape(len(NAMES), -1, run).swapaxes(0, 1)
    header = bytearray(start)
    header[:11] = b"Version 3.0"
    struct.pack_into("<H4xH", header, 370, len(NAMES), RATE)
    struct.pack_into(
        "<i18xi4xi", header, 864, claimed, start + stored.nbytes, run * width * (run > 1)
    )
    for row, channel in enumerate(NAMES):
        fields = channel.encode(), row + 1, row % 3, 7, 204.8 * step, 1
        struct.pack_into("<10s9xff20xh10xf8xf", header, 900 + 75 * row, *fields)
    table = b""
    for sample, *fields in events:
        table += struct.pack(
            "<HBBi", *fields, sample + 1 if kind == 3 else start + frame * (sample + 1)
        )
        table += struct.pack("<hhfbbb", 0, 0, 0, 0, 0, int(fields[0] == 1)) * (kind > 1)
    table = struct.pack("<Bii", kind, len(table), 0) + table
    Path(name).write_bytes(header + stored.tobytes() + table + bytes(50))
    return Path(name)


def bci2000(name="a.dat", form="int16", gain="0.01", names="4 Fz Cz T7 Pz", **states):
    """States take 9 bits each, so that they straddle bytes. Every channel's offset is 5."""
    states = states or {"StimulusCode": np.convolve(marker_line(), np.ones(9, int))[: 10 * RATE]}
    states = {"SourceTime": np.arange(10 * RATE) // 8, **states}
    text = "[ State Vector Definition ] \r\n"
    text += "".join(f"{s} 9 0 {9 * n // 8} {9 * n % 8}\r\n" for n, s in enumerate(states))
    text += (
        "[ Parameter Definition ] \r\n"
        f"Source:Signal%20Properties int SamplingRate= {RATE}Hz 256 1 %"
        f" // sample rate\r\nSource floatlist SourceChGain= 4 {f'{gain} ' * 4}% % % // µV\r\n"
        f"Source floatlist SourceChOffset= 4 5 5 5 5 0 % %\r\n"
        f"Source list ChannelNames= {names} // n\r\n\r\n"
    )
    first = (
        "BCI2000V= 1.1 HeaderLen= {:6} SourceCh= 4 StatevectorLen= 8 DataFormat= " + f"{form}\r\n"
    )
    vector = sum(values.astype("<i8") << 9 * n for n, values in enumerate(states.values()))
    samples = np.ascontiguousarray(counts().T + 5, form).view("u1")
    frames = np.hstack([samples, vector[:, None].view("u1")])
    header = first.format(len(first.format(0) + text)) + text
    Path(name).write_bytes(header.encode("latin1") + frames.tobytes())
    return Path(name)


def curry_list(title, lines):
    """A list comes after a block that describes it."""
    body = "".join(f"{line}\n" for line in lines)
    block = f"\n{title} START\n{title} END\n"
    return f"{block}\n{title} START_LIST\t# Do not edit!\n{body}{title} END_LIST\n"


def curry(name="a.cdt", x=None, labels=NAMES, others=(), more="", events=True, **settings):
    """Curry 8, or Curry 7 for ``.dat``. ``x`` is in microvolts, with the ``others`` last."""
    path, x = Path(name), microvolts() if x is None else x
    settings = {
        "NumSamples": x.shape[1],
        "NumChannels": len(x),
        "NumTrials": 1,
        "SampleFreqHz": RATE,
        "SampleTimeUsec": 1e6 / RATE,
        "TriggerOffsetUsec": 0,
        "DataByteOrder": "INTEL",
        "DataSampOrder": "SAMP",
    } | settings
    header = "".join(f"   {key} = {value}\n" for key, value in settings.items())
    header, named = f"DATA_PARAMETERS START\n{header}DATA_PARAMETERS END\n{more}", ""
    for group, names in {"": labels, "_OTHERS": others}.items():
        if names:
            title = f"DEVICE_PARAMETERS{group}"
            header += (
                f"\n{title} START\n DataUnit = uV\n NumChanThisGroup = {len(names)}\n{title} END\n"
            )
            named += curry_list(f"LABELS{group}", names)
    rows = [
        f"{at}\t0\t{code}\t-1\t{at}\t{at}" + "\t0" * 5
        for at, code in zip(SAMPLES, CODES, strict=True)
    ]
    table = curry_list("NUMBER_LIST", rows) + curry_list("REMARK_LIST", [""] * len(rows))
    files = {f"{name}.dpo": header + named, f"{name}.ceo": table}
    if path.suffix == ".dat":
        files = {f"{path.stem}.dap": header, f"{path.stem}.rs3": named, f"{path.stem}.cef": table}
    for file, text in files.items():
        if events or text != table:
            Path(file).write_text(text, newline="\r\n")
    x.T.astype("<f4").tofile(path)
    return path


def egi_binary(name, x, lines, dtype=">f4", categories=None):
    """``x`` is ``(segments, channels, samples)``, and ``lines`` has each code's like channel."""
    version = {">i2": 2, ">f4": 4}[dtype] + (categories is not None)
    scale = (10, 16) if dtype == ">i2" else (0, 0)  # a step is 16 / 2**10 microvolts
    data = struct.pack(">i6hi5h", version, 2020, 5, 17, 9, 0, 0, 0, RATE, x.shape[1], 1, *scale)
    if categories is not None:
        names = sorted(set(categories))
        data += struct.pack(">h", len(names)) + b"".join(
            bytes([len(n)]) + n.encode() for n in names
        )
        data += struct.pack(">h", len(x))
    data += struct.pack(">ih", x.shape[2], len(lines)) + "".join(lines).encode()
    for number, segment in enumerate(np.round(x * 64) if dtype == ">i2" else x):
        if categories is not None:
            data += struct.pack(">hi", names.index(categories[number]) + 1, 0)
        data += np.vstack([segment, *lines.values()]).T.astype(dtype).tobytes()
    Path(name).write_bytes(data)
    return Path(name)


def mff(name, pieces, events=(), categories=None, rate=250):
    """Through mffpy. ``pieces`` are ``(pause before in seconds, microvolts)`` of 33 channels."""
    from mffpy.bin_writer import BinWriter
    from mffpy.writer import Writer

    start = datetime(2020, 5, 17, 9, tzinfo=UTC)
    samples, writer = BinWriter(sampling_rate=rate, data_type="EEG"), Writer(name)
    for pause, x in pieces:
        samples.add_block(
            x.astype(np.float32), offset_us=None if pause is None else int(1e6 * pause)
        )
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    writer.addbin(samples)
    track = [
        {"beginTime": start + timedelta(seconds=t), "duration": 1, "code": c} for t, c in events
    ]
    writer.addxml("eventTrack", name="ECI", trackType="STIM", events=track)
    if categories:
        writer.addxml("categories", categories=categories)
    writer.write()
    return Path(name)


def nihon_kohden(stem="a", endings=(".EEG", ".LOG"), blocks=(640, 640)):
    """FZ, CZ, T3, PZ and X1, in steps of 0.098 microvolts, with a comment at 3 s."""
    version, data = b"EEG-1100C V01.00", bytearray(0x1800)
    data[:16] = data[0x81:0x91] = version
    data[0x17FE] = 1
    struct.pack_into("<BI", data, 0x91, 1, 0x400)
    data[0x400 + 17] = len(blocks)
    x = np.vstack([microvolts(), microvolts()[0, ::-1], np.zeros(10 * RATE)])
    stored = (np.round(x * 65535 / 6399.902) + 32768).astype("<u2")
    for number, block in enumerate(np.split(stored, np.cumsum(blocks)[:-1], axis=1)):
        struct.pack_into("<I", data, 0x400 + 18 + 20 * number, len(data))
        data += struct.pack("<26xHI6xB", RATE, block.shape[1] * 10 // RATE, 5)
        data += b"".join(struct.pack("B9x", code) for code in (16, 17, 12, 18, 26))
        data += block.T.tobytes()
    Path(stem + endings[0]).write_bytes(data)
    log = bytearray(0x400)
    log[:16] = version
    struct.pack_into("<BI", log, 0x91, 1, 0x400)
    log += struct.pack("<x16sxBx20s25s", version, 1, b"wrong", b"000003")
    Path(stem + endings[1]).write_bytes(log)
    return Path(stem + endings[0])


def persyst(name="a.lay", more=""):
    comments = "".join(f"{at / RATE},0,0,65536,{c}\n" for at, c in zip(SAMPLES, CODES, strict=True))
    Path(name).write_text(
        f"[FileInfo]\nFile={Path(name).stem}.dat\nFileType=Interleaved\nSamplingRate={RATE}\n"
        "HeaderLength=0\nCalibration=0.01\nWaveformCount=4\nDataType=7\n[ChannelMap]\n"
        + "".join(f"{channel}-Ref={n}\n" for n, channel in enumerate(NAMES, 1))
        + "[Patient]\nBirthDate=-\nTestDate=05/17/2020\nTestTime=09:00:00\nSex=\nHand=\n"
        + f"[Comments]\n{comments}{more}"
    )
    counts().T.astype("<i4").tofile(Path(name).with_suffix(".dat"))
    return Path(name)


def nicolet(name="a.data", header="a.head"):
    Path(header).write_text(
        f"start_ts=2020-05-17 09:00:00.000\nnum_samples={10 * RATE}\nsample_freq={RATE}\n"
        f"conversion_factor=0.01\nnum_channels=4\nelec_names=[{','.join(NAMES)}]\n"
    )
    counts().T.astype("<i2").tofile(name)
    return Path(name)


def nedf(name="a.nedf", n_samples=1278):
    """Each record has the accelerometer and five samples. The last one is short."""
    montage = "".join(f"<Channel{n}>{channel}</Channel{n}>" for n, channel in enumerate(NAMES))
    header = (
        "<nedf><NEDFversion>1.4</NEDFversion><NumberOfChannelsOfAccelerometer>3"
        "</NumberOfChannelsOfAccelerometer><EEGSettings><TotalNumberOfChannels>4"
        f"</TotalNumberOfChannels><EEGSamplingRate>{RATE}</EEGSamplingRate><EEGMontage>{montage}"
        f"</EEGMontage><NumberOfRecordsOfEEG>{n_samples}</NumberOfRecordsOfEEG>"
        "</EEGSettings></nedf>"
    )
    stored = np.ascontiguousarray(counts(2.4e6 / (6 * 8388607)).T, ">i4").view("u1")
    eeg = stored.reshape(-1, 4, 4)[..., 1:].reshape(-1, 12)
    samples = np.hstack([eeg, marker_line().astype(">i4")[:, None].view("u1")])[:n_samples]
    records = b"".join(bytes(6) + samples[at : at + 5].tobytes() for at in range(0, n_samples, 5))
    Path(name).write_bytes(header.encode().ljust(10240, b"\0") + records)
    return Path(name)
