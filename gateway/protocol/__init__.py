"""Our CAN protocol, both ends.

`cloudbms.dbc` describes the same frames for CAN tools. It is edited by hand, and the codec's tests
hold it to this code: after a new setting, they print the lines to add.
"""
