"""Which reader a file needs, by its name and by the files beside it."""

from pathlib import Path

from flextorch.errors import InputError
from flextorch.io.checks import check_file, listing

NSX = tuple(f".ns{number}" for number in range(1, 7))
# The function of `mne.io` that opens each of these.
MNE_READERS = {
    ".fif": "read_raw_fif",
    ".fif.gz": "read_raw_fif",
    ".set": "read_raw_eeglab",
    ".gdf": "read_raw_gdf",
    ".eeg": "read_raw_nihon",
    ".data": "read_raw_nicolet",
    ".mefd": "read_raw_mef",
    ".mff": "read_raw_egi",
    ".nedf": "read_raw_nedf",
    ".nxe": "read_raw_eximia",
    ".cnt": "read_raw",  # Neuroscan's or ANT's
    **dict.fromkeys((".cdt", ".dap"), "read_raw_curry"),
    **dict.fromkeys(NSX, "read_raw_nsx"),
}
# Each module has `contents(path, options, stack)`, and is imported only when it is needed.
READERS = {
    "npz": (".npz", ".npy"),
    "matlab": (".mat",),
    "table": (".csv", ".tsv", ".txt"),
    "edf": (".edf", ".bdf"),
    "brainvision": (".vhdr", ".ahdr"),
    "persyst": (".lay",),
    "mne_files": tuple(MNE_READERS),
    "bci2000": (".dat",),
    "nwb": (".nwb",),
    "xdf": (".xdf",),
    "hdf5": (".hdf5", ".h5", ".hdf"),
    "physio": (".tsv.gz",),
}
# The readers whose files may be part of a BIDS data set.
WITH_SIDECARS = ("edf", "brainvision", "persyst", "mne_files", "nwb")
# Formats in which a recording is a folder.
FOLDERS = (".mefd", ".mff")
# A file with one of these endings is read through another of the same name, such as its header.
READ_THROUGH = {
    ".eeg": (".vhdr", ".ahdr"),
    ".vmrk": (".vhdr",),
    ".amrk": (".ahdr",),
    ".dat": (".vhdr", ".lay", ".dap"),
    ".fdt": (".set",),
    ".head": (".data",),
    ".nev": NSX,
    ".rs3": (".dap",),
    **dict.fromkeys((".dpa", ".dpo"), ("",)),
    **dict.fromkeys((".21e", ".pnt", ".log"), (".eeg",)),
}
# A file whose first bytes hold one of these is of another format, and is read on its own.
SIGNATURES = {
    ".eeg": (b"EEG-1", b"EEG-2", b"QI-403", b"DAE-2"),
    ".dat": (b"HeaderLen", b"BCI2000V"),
}
# Formats that are recognised only in order to say how to convert them, by their maker.
UNSUPPORTED = {
    "Micromed": (".trc", ".vwr"),
    "Neuralynx": (".ncs", ".nse", ".ntt", ".nrd"),
    "Natus (XLTEK)": (".erd", ".ent", ".etc", ".snc", ".stc"),
    "Natus (Nicolet)": (".e",),
    "Plexon": (".plx", ".pl2"),
    "Tucker-Davis (TDT)": (".tsq", ".tev", ".sev", ".tbk"),
    "Intan": (".rhd", ".rhs"),
    "CED (Spike2)": (".smr", ".smrx"),
    "Open Ephys": (".continuous", ".oebin"),
    "Ripple": (".nf3", ".nf6"),
    "Alpha Omega": (".mpx",),
    "TMSi": (".poly5",),
    "Cadwell": (".ezdata", ".flex"),
    "Compumedics": (".sdy", ".rda"),
    "BIOPAC": (".acq",),
    "Axon (Molecular Devices)": (".abf",),
    "ADInstruments (LabChart)": (".adicht",),
    "NeuroExplorer": (".nex", ".nex5"),
    "Dark Horse Neuro (MED)": (".medd",),
    "Mayo Clinic (MEF 2)": (".mef",),
}


def reader_of(path: Path) -> tuple[str, Path]:
    """The module that reads the file, and the file of its pair that the module takes."""
    name = path.name.lower()
    for maker, endings in UNSUPPORTED.items():
        if name.endswith(endings) and path.exists():
            raise InputError(
                f"{path} is in a format of {maker}, which flextorch does not read. Export it as "
                "EDF, BrainVision or NWB."
            )
    if not (path.is_dir() and name.endswith(FOLDERS)):
        check_file(path)
        path = _main_file(path)
    for module, endings in READERS.items():
        if path.name.lower().endswith(endings):
            return module, path
    known = ", ".join(ending for endings in READERS.values() for ending in endings)
    raise InputError(f"{path} is in no format that flextorch reads. The name must end in {known}.")


def beside(path: Path, ending: str) -> Path | None:
    """The file of the same name with this ending, in small letters or in capitals."""
    spellings = (path.with_suffix(own) for own in (ending, ending.lower(), ending.upper()))
    return next((other for other in spellings if other.is_file()), None)


def _main_file(path: Path) -> Path:
    """The file that a reader opens, given any file of a recording that has several."""
    ending = path.suffix.lower()
    if ending not in READ_THROUGH:
        return path
    with path.open("rb") as file:
        start = file.read(64)
    if any(signature in start for signature in SIGNATURES.get(ending, ())):
        return path
    found = [other for partner in READ_THROUGH[ending] if (other := beside(path, partner))]
    if len(found) > 1:
        raise InputError(f"{path} belongs to {listing([p.name for p in found])}. Give one of them.")
    if not found:
        wanted = " or ".join(path.with_suffix(partner).name for partner in READ_THROUGH[ending])
        slow_channels = (
            " It is no sound BCI2000 file either." if ending in READERS["bci2000"] else ""
        )
        raise InputError(
            f"{path} is read through {wanted}, which does not exist beside it.{slow_channels}"
        )
    check_file(found[0])
    return found[0]
