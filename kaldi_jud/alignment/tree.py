"""Which pdf a state of a phone has among its neighbours."""

from dataclasses import dataclass
from typing import Any

PDF_CLASS = -1  # the key that asks about the state, not about a phone


@dataclass(frozen=True, eq=False)
class Tree:
    """Looks at `width` phones, of which number `centre` is the phone itself; 0 stands for no phone.

    A node is a pdf, None, a table (key, nodes) or a question (key, values, yes, no).
    """

    width: int
    centre: int
    root: Any

    def pdf(self, phones: tuple[int, ...], pdf_class: int) -> int | None:
        node = self.root
        while isinstance(node, tuple):
            value = pdf_class if node[0] == PDF_CLASS else phones[node[0]]
            if len(node) == 2:
                node = node[1][value] if value < len(node[1]) else None
            else:
                node = node[2] if value in node[1] else node[3]
        return node
