"""`flextorch devices`."""

from flextorch.cli.arguments import parser_for
from flextorch.errors import InputError


def main(arguments: list[str]) -> None:
    parser = parser_for("devices")
    parser.add_argument("--device", choices=["cuda", "mps", "cpu"], help="by default, the GPU")
    parser.add_argument("--models", nargs="+", metavar="MODEL", help="by default, all")
    options = parser.parse_args(arguments)

    import torch

    from flextorch.report.tables import show
    from flextorch.runs.devices import AGREES, MODELS, device_table

    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    device = options.device or next((name for name in present if present[name]), None)
    if device is None or not present.get(device, True):
        raise InputError(
            f"torch {torch.__version__} finds no GPU{f' of kind {device}' * bool(device)}. Install "
            "the build for yours from pytorch.org."
        )
    table = device_table(options.models or MODELS, device)
    show([table])
    if wrong := [str(row[0]) for row in table.rows if row[-1] != AGREES]:
        raise InputError(
            f"On {device}, {', '.join(wrong)} did not agree with the CPU. Train those with "
            "trainer.accelerator=cpu."
        )
