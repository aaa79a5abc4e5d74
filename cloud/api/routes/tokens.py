"""Named tokens, and who the caller is."""

from typing import Annotated, Self

from fastapi import Depends, Path
from pydantic import BaseModel, Field

from cloud.api.access import Caller, Identity, guarded_router, require_operator
from cloud.api.errors import documented
from cloud.api.paging import Page, Paging
from cloud.api.parameters import Database
from cloud.api.schemas import Body
from cloud.store import tokens
from cloud.store.tokens import NAME_PATTERN, Role, StoredToken

router = guarded_router("Access")


class TokenRequest(Body):
    name: str = Field(pattern=NAME_PATTERN, examples=["night shift"])
    role: Role = Role.VIEWER


class Token(BaseModel):
    name: str
    role: Role
    created_unix_s: float
    created_by: str

    @classmethod
    def of(cls, token: StoredToken, **more: str) -> Self:
        return cls(
            name=token.name,
            role=token.role,
            created_unix_s=token.created_ms / 1000,
            created_by=token.created_by,
            **more,
        )


class NewToken(Token):
    token: str = Field(description="The secret, which cannot be had again")


@router.get("/me")
async def who_am_i(caller: Caller) -> Identity:
    return caller


@router.get("/tokens", dependencies=[Depends(require_operator)], responses=documented(403))
def list_tokens(store: Database, paging: Paging) -> Page[Token]:
    with store.read() as connection:
        found = tokens.list_tokens(connection, paging.limit, paging.offset)
        return paging.page([Token.of(token) for token in found], tokens.count_tokens(connection))


@router.post("/tokens", status_code=201, responses=documented(403, 409, 413))
def create_token(store: Database, caller: Caller, wanted: TokenRequest) -> NewToken:
    with store.write() as connection:
        token, secret = tokens.create_token(connection, wanted.name, wanted.role, actor=caller.name)
    return NewToken.of(token, token=secret)


@router.delete("/tokens/{name}", responses=documented(403, 404, 409))
def revoke_token(store: Database, caller: Caller, name: Annotated[str, Path()]) -> Token:
    """The token stops working at once."""
    with store.write() as connection:
        return Token.of(tokens.revoke_token(connection, name, actor=caller.name))
