"""Open a report with the highlights of its sections, and with its main figure."""

from collections.abc import Mapping, Sequence

from scanner.writeup.document import Draft, Highlight, Paragraph, Picture, Section

_MAIN_FIGURES = {1: ("cut1", "basins"), 2: ("survival", "periods")}  # by the number of axes: the first that there is


def with_summary(drafts: Mapping[str, Sequence[Draft]], axes: int) -> list[Section]:
    """Return a summary, and then the sections of these titles without what it has taken from them."""
    pictures = {block.name: block for blocks in drafts.values() for block in blocks if isinstance(block, Picture)}
    main = [pictures[name] for name in _MAIN_FIGURES[axes] if name in pictures][:1]
    sentences = [block.words for blocks in drafts.values() for block in blocks if isinstance(block, Highlight)]
    text = Paragraph([word for sentence in sentences for word in (*sentence, " ")])
    sections = [
        Section(title, [block for block in blocks if not isinstance(block, Highlight) and block not in main])
        for title, blocks in drafts.items()
    ]
    return [Section("Summary", [text, *main]), *(section for section in sections if section.blocks)]
