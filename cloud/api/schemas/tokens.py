"""Named tokens."""

from typing import Self

from pydantic import BaseModel, Field

from cloud.api.schemas import Body
from cloud.store.tokens import NAME_PATTERN, Role, StoredToken


class TokenRequest(Body):
    name: str = Field(pattern=NAME_PATTERN, examples=["night shift"])
    role: Role = Role.VIEWER


class Token(BaseModel):
    name: str
    role: Role
    created_unix_s: float
    created_by: str

    @classmethod
    def of(cls, stored: StoredToken, **more: str) -> Self:
        return cls(
            name=stored.name,
            role=stored.role,
            created_unix_s=stored.created_ms / 1000,
            created_by=stored.created_by,
            **more,
        )


class NewToken(Token):
    token: str = Field(description="The secret, which cannot be had again")
