from cloud.cli.remote.output import command_change


def test_a_command_that_only_brings_a_model_names_it():
    command = {"previous": {"r_k": 1}, "settings": {"r_k": 1}, "model_hash": "2945b694"}
    assert command_change(command) == "model 2945b694, same settings"
    assert command_change(command | {"model_hash": None}, {"r_k": 2}) == "r_k 1 -> 2"
