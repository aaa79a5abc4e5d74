"""Named tokens, and who the caller is."""

from fastapi import Depends

from cloud.api.access import Caller, Identity, guarded_router, require_operator
from cloud.api.errors import documented
from cloud.api.paging import Page, Paging
from cloud.api.parameters import Database
from cloud.api.schemas.tokens import NewToken, Token, TokenRequest
from cloud.store import tokens

router = guarded_router("Access")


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
def revoke_token(store: Database, caller: Caller, name: str) -> Token:
    """The token stops working at once."""
    with store.write() as connection:
        return Token.of(tokens.revoke_token(connection, name, actor=caller.name))
