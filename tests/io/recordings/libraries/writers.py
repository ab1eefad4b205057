"""The least that makes a file of each format that no library writes. Neo's reading checks them."""

import json
import struct

import numpy as np
from neo.rawio import axonrawio, openephysrawio, plexonrawio, spike2rawio


def record(fields, **values):
    row = np.zeros((), fields)
    for name, value in values.items():
        row[name] = value
    return row.tobytes()


def packed(fields, **values):
    empty = {name: struct.unpack(form, bytes(struct.calcsize(form))) for name, form in fields}
    return b"".join(
        struct.pack(form, *([values[name]] if name in values else empty[name]))
        for name, form in fields
    )


def abf(path, sweeps, epochs=(), source=1, says_starts=True):
    """ABF 2 at 1 kHz. A sweep is (channel, sample) counts, of 0.5 mV and 0.5 pA."""
    scale = {"fInstrumentScaleFactor": 1, "fSignalGain": 1, "fADCProgrammableGain": 1}
    inputs = [
        packed(
            axonrawio.ADCInfoDescription,
            nADCNum=i,
            lADCChannelNameIndex=1 + 2 * i,
            lADCUnitsIndex=2 + 2 * i,
            **scale,
        )
        for i in range(2)
    ]
    protocol = packed(
        axonrawio.protocolInfoDescription,
        nOperationMode=5,
        fADCSequenceInterval=1000,
        fADCRange=16384,
        lADCResolution=32768,
        lNumSamplesPerEpisode=sweeps[0].size,
    )
    output = packed(
        axonrawio.DACInfoDescription,
        lDACChannelNameIndex=5,
        lDACChannelUnitsIndex=4,
        fDACHoldingLevel=-5,
        nWaveformEnable=1,
        nWaveformSource=source,
    )
    starts = [struct.pack("<ii", 5000 * n, sweep.size) for n, sweep in enumerate(sweeps)]
    fields = axonrawio.EpochInfoPerDACDescription
    sections = {
        "Protocol": [protocol],
        "ADC": inputs,
        "DAC": [output],
        "EpochPerDAC": [packed(fields, nEpochNum=n, **epoch) for n, epoch in enumerate(epochs)],
        "Strings": [b"\0\0Vm\0mV\0Im\0pA\0Cmd 0\0"],
        "SynchArray": starts if says_starts else [],
        "Data": [struct.pack("<h", x) for sweep in sweeps for x in sweep.T.flat],
    }
    head = b"ABF2\0\0\0\2" + struct.pack("<III", 512, len(sweeps), 20200101)
    file = bytearray(head.ljust(512, b"\0"))
    for name, entries in sections.items():
        if entries:
            file += bytes(-len(file) % 512)
            place = 76 + 16 * axonrawio.sectionNames.index(f"{name}Section")
            struct.pack_into("<IIq", file, place, len(file) // 512, len(entries[0]), len(entries))
            file += b"".join(entries)
    path.write_bytes(file)


def spike2(path, waves, spikes, last_tick=0):
    """Ticks of 10 us. A wave is (ticks a sample, [(first tick, counts)]), of 0.5 mV."""
    marks = np.zeros(len(spikes), [("tick", "i4"), ("marker", "i4"), ("wave", "i2", 2)])
    marks["tick"], marks["marker"] = np.transpose(spikes)
    channels = [(b"cells", 6, 10, [(marks["tick"][0], marks["tick"][-1], marks)])] + [
        (name, 1, step, [(t, t + step * (len(x) - 1), x.astype("<i2")) for t, x in blocks])
        for name, (step, blocks) in waves.items()
    ]
    header = {"system_id": 6, "us_per_time": 10, "dtime_base": 1e-6, "channels": len(channels)}
    header["max_ftime"] = last_tick
    head, body = record(spike2rawio.headerDescription, **header).ljust(512, b"\0"), b""
    for name, kind, step, blocks in channels:
        places = []
        for first, last, items in blocks:
            places.append(2048 + len(body))
            block = {"start_time": first, "end_time": last, "items": len(items)}
            following = places[-1] + 20 + items.nbytes
            body += record(spike2rawio.blockHeaderDesciption, succ_block=following, **block)
            body += items.tobytes()
        head += record(
            spike2rawio.channelHeaderDesciption1,
            firstblock=places[0],
            lastblock=places[-1],
            blocks=len(blocks),
            n_extra=4,
            l_chan_dvd=step,
            title=bytes([len(name)]) + name,
            kind=kind,
        )
        head += struct.pack("<ff6sh", 6553.6 / 2, 0, b"\2mV", 1)
    path.write_bytes(head.ljust(2048, b"\0") + body)


def plexon(path, blocks, spikes, last_tick=0):
    """Ticks of 25 us. A block is (first tick, (channel, sample) counts at 1 kHz), of 0.5."""
    file = record(
        plexonrawio.GlobalHeader,
        MagicNumber=int.from_bytes(b"PLEX", "little"),
        Version=106,
        LastTimestamp=last_tick,
        ADFrequency=40_000,
        NumDSPChannels=1,
        NumEventChannels=1,
        NumSlowChannels=2,
        **dict.fromkeys(["Year", "Month", "Day", "SpikePreAmpGain"], 1),
        **dict.fromkeys(["BitsPerSpikeSample", "BitsPerSlowSample"], 12),
        SlowMaxMagnitudeMV=1024,
    )
    file += record(plexonrawio.DspChannelHeader, Name=b"sig001", Channel=1, Gain=1)
    file += record(plexonrawio.EventChannelHeader, Name=b"Event001", Channel=1)
    for channel in range(2):
        slow = {"Channel": channel, "ADFreq": 1000, "Gain": 1, "PreampGain": 1}
        file += record(plexonrawio.SlowChannelHeader, Name=b"FP0%d" % channel, **slow)
    for tick, unit in spikes:
        file += struct.pack("<HHIHHHH", 1, 0, tick, 1, unit, 0, 0)
    file += struct.pack("<HHIHHHH", 4, 0, 20_000, 1, 0, 0, 0)
    for tick, counts in blocks:
        for channel, row in enumerate(counts):
            file += struct.pack("<HHIHHHH", 5, 0, tick, channel, 0, 1, len(row))
            file += row.astype("<i2").tobytes()
    path.write_bytes(file)


def open_ephys(folder, counts, numbers, recording=1):
    """The binary format at 1 kHz, in counts of 0.5 uV. It returns the samples' file."""
    root = folder / "Record Node 101" / "experiment1" / f"recording{recording}"
    (stream := root / "continuous" / "Board-100.Data").mkdir(parents=True)
    channels = [
        {"channel_name": f"CH{i + 1}", "bit_volts": 0.5, "units": "uV"} for i in range(len(counts))
    ]
    listed = {"folder_name": f"{stream.name}/", "sample_rate": 1000, "channels": channels}
    (root / "structure.oebin").write_text(json.dumps({"continuous": [listed], "events": []}))
    counts.T.astype("<i2").tofile(stream / "continuous.dat")
    np.save(stream / "sample_numbers.npy", numbers)
    return stream / "continuous.dat"


def open_ephys_legacy(folder, counts, firsts, spikes=(), ending=""):
    """At 1 kHz, in counts of 0.5 uV. `firsts` numbers the first sample of each record of 1024."""
    header = (
        b"header.version = 0.4;\nheader.date_created = '1-Jan-2020 120000';\n"
        b"header.sampleRate = 1000;\nheader.bitVolts = 0.5;\n"
    )
    for channel, row in enumerate(counts):
        records = np.zeros(len(firsts), openephysrawio.continuous_dtype)
        records["timestamp"], records["samples"] = firsts, row.reshape(-1, 1024)
        file = folder / f"100_CH{channel + 1}{ending}.continuous"
        file.write_bytes(header.ljust(1024) + records.tobytes())
    if spikes:  # With a waveform of one sample on one channel.
        form = "<Bqq6H3B2fHHfHH"
        rows = (struct.pack(form, 4, t, 0, 0, 1, 1, unit, *[1] * 12) for t, unit in spikes)
        (folder / f"SE0{ending}.spikes").write_bytes(header.ljust(1024) + b"".join(rows))


def phy(folder, ticks, clusters, settings="sample_rate = 30000.\n"):
    np.save(folder / "spike_times.npy", np.array(ticks, np.uint64)[:, None])
    np.save(folder / "spike_templates.npy", np.zeros((len(ticks), 1), np.uint32))
    np.save(folder / "spike_clusters.npy", np.array(clusters, np.int32))
    (folder / "params.py").write_text(settings)
