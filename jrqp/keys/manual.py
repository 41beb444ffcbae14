"""The declared keys as a table for the manual: `python -m jrqp.keys.manual`."""

from itertools import groupby

from jrqp.keys.declared import KEYS


def markdown() -> str:
    """A row for each key, or for each run of keys that are alike. Those that must be given are in bold."""
    lines = ["| Key | Holds | Meaning | Leaf |", "| --- | --- | --- | --- |"]
    for _, run in groupby(KEYS, lambda key: (key.parts[:-1], key.about, key.unit, key.leaf)):
        key, *alike = run
        names = ", ".join(f"`{name}`" for name in (key.path, *(k.parts[-1] for k in alike)))
        holds = ", ".join(filter(None, (key.value.told if key.value else "", key.unit)))
        leaf = f"`{key.leaf}`" if key.leaf else ""
        lines.append(
            f"| {f'**{names}**' if key.required else names} | {holds} | {key.about} | {leaf} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    print(markdown())
