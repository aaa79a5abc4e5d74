"""Every list is a page of the same shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field

from cloud.api.limits import MAX_OFFSET, MAX_PAGE_SIZE

Item = TypeVar("Item")


class Page(BaseModel, Generic[Item]):
    items: Sequence[Item]
    total: int = Field(description="Of all pages")
    limit: int
    offset: int


@dataclass(frozen=True)
class _Window:
    limit: int
    offset: int

    def page(self, items: Sequence[Item], total: int) -> Page[Item]:
        return Page(items=items, total=total, limit=self.limit, offset=self.offset)


async def _window(
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE_SIZE, description="The most items")] = 100,
    offset: Annotated[int, Query(ge=0, le=MAX_OFFSET, description="Items to skip")] = 0,
) -> _Window:
    return _Window(limit, offset)


Paging = Annotated[_Window, Depends(_window)]
