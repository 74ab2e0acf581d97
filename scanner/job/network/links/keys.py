"""Define the keys of `[network]` that say how given links are read."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from scanner.job.data_files.sheet_keys import Column, SheetKeys
from scanner.keys import JobTable, Word, validate


class LinkColumns(JobTable):
    source: Column | None = Field(None, alias="from", description="The column of the node that a link comes from.")
    target: Column | None = Field(None, alias="to", description="The column of the node that it goes to.")
    weight: Column | None = Field(None, description="The column of its weight. Without one, each weight is 1.")


_Columns = Annotated[LinkColumns, BeforeValidator(lambda entries: validate(LinkColumns, entries, "network", "columns"))]


class LinkKeys(SheetKeys):
    layout: Annotated[Literal["list", "matrix"] | None, Word] = Field(
        None, description="Whether the file lists links, or holds a matrix."
    )
    columns: _Columns | None = Field(
        None, description="The columns `from`, `to` and perhaps `weight` of a list, by heading or by number from 1."
    )
    nodes: Annotated[Literal["names", "from 0", "from 1"] | None, Word] = Field(
        None, description="Whether the nodes of a list are names, whatever they look like, or numbers from 0 or 1."
    )
    directed: bool = Field(True, description="Whether a link acts one way only. If not, each is also added reversed.")
    rows: Annotated[Literal["to", "from"] | None, Word] = Field(
        None, description="Whether a row of a matrix holds the links to its node, as in A·x, or those from it."
    )
    self_links: bool | None = Field(
        None, description="Whether `neighbours` counts a node that links to itself. If not, such links are dropped."
    )
