"""One module a command or group, each with a Typer `app`.

Every run imports all of them, so each imports what is heavy inside its command.
"""
