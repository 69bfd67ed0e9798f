"""The .xyz format of chemistry: a count, a line of comment, and rows of an element and x, y, z."""

import re

from rydqutip.files.cells import LineError


def xyz_as_table(text: str, by_name: bool) -> str:
    """Return an .xyz text with a header in place of its count; any other text as it is.

    The format shows in its element symbols. With atomic numbers it has to be known ``by_name``.
    """
    element = r"\w+" if by_name else r"[A-Z][a-z]?\d*"
    start = re.match(rf"[ \t]*(\d{{1,9}})[ \t]*\n(.*)\n[ \t]*({element}(?:[ \t]+\S+){{3,}})", text)
    if start is None or not re.fullmatch(r"\S+\s+[+-]?\.?\d.*", start[3]):
        return text
    # A table of another kind has its own header there.
    initials = "".join(word[0] for word in start[2].lower().split())
    if len(initials) == len(start[3].split()) and initials.isalpha() and {*"xyz"} <= {*initials}:
        return text
    count, rows = int(start[1]), text[start.end(2) + 1 :].rstrip()
    if (found := rows.count("\n") + 1) != count:
        cause = "; keep only one frame" if found > count else ""
        raise LineError(1, f"announces {count} atoms, but {found} lines follow the comment{cause}")
    labels = ["element", "x", "y", "z"]
    # Extended .xyz lists its columns as name:type:width.
    if listed := re.search(r'Properties="?([\w:]+)', start[2], re.IGNORECASE):
        labels = []
        for name, width in re.findall(r"(\w+):\w:(\d\d?)", listed[1]):
            labels += ["x", "y", "z"] if name == "pos" else [name] * int(width)
    labels += [f"column_{i + 1}" for i in range(len(labels), len(start[3].split()))]
    return f"{' '.join(labels)}\n# {start[2]}\n{rows}"
