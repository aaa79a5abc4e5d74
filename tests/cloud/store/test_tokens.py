import pytest
from sqlalchemy import insert

from bms_core.errors import InputError
from cloud.store import ConflictError, NotFoundError
from cloud.store.tokens import Role, create_token, find_token, list_tokens, revoke_token, tokens


def test_a_revoked_tokens_name_can_be_taken_again_but_its_secret_stays_dead(any_store):
    with any_store.write() as connection:
        token, old = create_token(connection, "Zoë@depot", Role.OPERATOR, actor="admin")
        assert find_token(connection, old) == token
        with pytest.raises(ConflictError, match="revoke it"):
            create_token(connection, token.name, Role.VIEWER, actor="admin")
        assert revoke_token(connection, token.name, actor="admin") == token
        token, new = create_token(connection, token.name, Role.VIEWER, actor="admin")
        assert (find_token(connection, old), find_token(connection, new)) == (None, token)
        assert list_tokens(connection) == [token]


def test_names_that_could_mislead_are_refused(any_store):
    with any_store.write() as connection:
        for name in ("", " a", "a\n", "a\0", "a/b", "..", "local:root", "x" * 65, "Tuner", "admin"):
            with pytest.raises(InputError):
                create_token(connection, name, Role.VIEWER, actor="admin")
        with pytest.raises(NotFoundError):
            revoke_token(connection, "a\0", actor="admin")
        with pytest.raises(ConflictError, match="BMS_CLOUD_TOKEN"):
            revoke_token(connection, "admin", actor="admin")


def test_a_token_that_the_first_release_stored_still_works(store):
    sha256_of_abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    row = {"name": "old", "role": "viewer", "created_ms": 1, "created_by": "admin"}
    with store.write() as connection:
        connection.execute(insert(tokens), row | {"sha256": sha256_of_abc})
        assert find_token(connection, "abc").name == "old"
        assert find_token(connection, sha256_of_abc) is None
