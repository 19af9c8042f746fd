"""One antenna, lopsided and tilted down, in each format."""

import numpy as np


def horizontal_db(azimuth_deg):
    off_deg = (np.asarray(azimuth_deg) + 180) % 360 - 180
    return np.minimum(np.where(off_deg > 0, off_deg / 4, -off_deg / 2), 25)


def vertical_db(elevation_deg):
    off_deg = (np.asarray(elevation_deg) + 183) % 360 - 180
    return np.minimum(12 * (off_deg / 12) ** 2, 20).round(3)


def _rows(angles, values, separator=" ", end="\n"):
    return "".join(
        f"{angle:g}{separator}{value:.6g}{end}" for angle, value in zip(angles, values, strict=True)
    )


def _field(down_db):
    return 10 ** (-down_db / 20)


TURN, FRONT, SIGNED = np.arange(360), np.arange(90, -91, -1), np.arange(-179, 181)


def msi(value=lambda down_db: down_db, angles=TURN):
    cuts = _rows(angles, value(horizontal_db(angles))), _rows(angles, value(vertical_db(-angles)))
    return "NAME Panel\nGAIN 16 dBi\nHORIZONTAL 360\n{}VERTICAL 360\n{}".format(*cuts)


def nsma(units="DBR", value=np.negative):
    def cuts(frequency, factor):
        return f"PATFRE:,{frequency}\n" + "".join(
            f"PATCUT:,{plane}\nPOLARI:,{polarization}\nNUPOIN:,360\nFSTLST:,-179,180 ! all round\n"
            + _rows(SIGNED, value(scale * factor * cut(SIGNED)), ",", ",\n")
            for plane, cut in (("AZ", horizontal_db), ("EL", vertical_db))
            for polarization, scale in (("V/H", 2), ("V/V", 1))
        )

    return f"REVNUM:,TIA/EIA-804-B\nGUNITS:,DBI/{units}\n{cuts(400, 0.5)}{cuts(620, 1)}ENDFIL:,EOF\n"


def edx(kind=2, value=np.negative):
    slices = "".join(f"{at}\n" + _rows(FRONT, value(vertical_db(FRONT + at)), ", ") for at in (180, 0))
    return f"'Panel, 65', 16.0, {kind}\n{_rows(TURN, value(horizontal_db(TURN)), ', ')}999\n2, 181\n{slices}"


def atoll():
    cuts = _rows(TURN, horizontal_db(TURN), end=" "), _rows(TURN, vertical_db(-TURN), end=" ")
    return "Name\tPattern\tGain (dBi)\nPanel\t2 0 0 360 {}1 0 360 {}0\t16\n".format(*cuts)


def radio_mobile(count):
    return "".join(f"{-db:g}\n" for db in [*horizontal_db(TURN), *vertical_db(90 - np.arange(count))])


PATTERNS = {
    "msi": msi(),
    "msi of gains": msi(lambda down_db: 0.05 - down_db),
    "msi of absolute gains": msi(lambda down_db: 16 - down_db),
    "msi in half degrees": msi(angles=np.arange(720) / 2),
    "nsma": nsma(),
    "nsma of fields": nsma("LIN", _field),
    "edx": edx(),
    "edx of fields": edx(1, _field),
    "atoll": atoll(),
    "atoll with commas": atoll().replace("\t", ";").replace(".", ","),
    "radio mobile 2": radio_mobile(181),
    "radio mobile 3": radio_mobile(360),
}


def panel(tilt_deg, name="Panel", frequency_mhz=1800):
    """An MSI file whose beam has an electrical tilt."""
    cuts = _rows(TURN, horizontal_db(TURN)), _rows(TURN, vertical_db(tilt_deg - 3 - TURN))
    return "NAME {}\nFREQUENCY {}\nHORIZONTAL 360\n{}VERTICAL 360\n{}".format(name, frequency_mhz, *cuts)


def pafx(*tilts_deg):
    """The members of Planet's archive."""

    def cut(plane, down_db):
        angles = "<StartAngle>-179</StartAngle><EndAngle>180</EndAngle><Step>1</Step>"
        return f"<{plane}Pattern>{angles}<Gains>{';'.join(map(str, -down_db))}</Gains></{plane}Pattern>"

    members, listed = {}, ""
    for tilt in tilts_deg:
        cuts = cut("Horizontal", horizontal_db(SIGNED)) + cut("Vertical", vertical_db(tilt - 3 - SIGNED))
        members[f"T{tilt}.pap"] = f"<AntennaPatterns>{cuts}</AntennaPatterns>"
        listed += (
            f"<Pattern><Name>T{tilt}</Name><MeasurementFrequencyMHz>1800</MeasurementFrequencyMHz>"
            f"<AntennaPatternsEntryName>T{tilt}.pap</AntennaPatternsEntryName></Pattern>"
        )
    return {
        "antenna.paf": f"<AntennaModel><Name>P65</Name><Patterns>{listed}</Patterns></AntennaModel>"
    } | members
