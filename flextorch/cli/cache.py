"""`flextorch cache [--clear]`."""

from flextorch.cli.arguments import parser_for


def main(arguments: list[str]) -> None:
    parser = parser_for("cache")
    parser.add_argument("--clear", action="store_true", help="delete it; downloads are kept")
    options = parser.parse_args(arguments)

    from flextorch.features import cache as feature_cache

    if options.clear:
        feature_cache.shrink(-1)
    sizes = [status.st_size for _, status in feature_cache.entries()]
    print(f"{feature_cache.folder()}: {len(sizes)} entries, {sum(sizes) / 1e6:.1f} MB")
