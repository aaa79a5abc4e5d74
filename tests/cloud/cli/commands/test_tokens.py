def test_a_token_is_made_listed_and_revoked_through_the_service(cli):
    secret = cli("tokens", "create", "wall display").out.strip()
    assert cli("whoami", "--token", secret, "--json").json["role"] == "viewer"
    assert "is a viewer" in cli("tokens", "create", "more", "--token", secret).err
    listed = cli("tokens", "list").out
    assert "wall display" in listed
    assert secret not in listed
    assert cli("tokens", "revoke", "wall display").out == "Revoked wall display.\n"
    assert "revoked" in cli("whoami", "--token", secret).err


def test_a_first_token_is_made_on_the_store_without_one(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("BMS_CLOUD_TOKEN")
    local = ("--data-dir", tmp_path, "--json")
    made = cli("tokens", "create", "first", "--role", "operator", *local).json
    assert made["created_by"].startswith("local:")
    served = cli("tokens", "list", "--token", made["token"], "--json").json
    assert served == cli("tokens", "list", *local).json
    assert cli("tokens", "revoke", "first", *local).status == 0
    assert cli("whoami", "--token", made["token"]).status == 2


def test_a_mistyped_folder_is_not_taken_for_a_store_without_tokens(cli, tmp_path):
    assert "there is no database" in cli("tokens", "list", "--data-dir", tmp_path / "typo").err
    assert not (tmp_path / "typo").exists()


def test_a_name_stays_one_part_of_the_path(cli, store):
    for name in ("..", "a?b", "a#b"):
        assert "no token of that name" in cli("tokens", "revoke", name).err
