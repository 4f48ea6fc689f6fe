"""Reading the frames that a WebSocket client has written."""

from websockets.frames import Close, Frame, Opcode
from websockets.server import ServerProtocol


def close_code(written):
    """Returns the code of the close frame in a client's bytes, which begin with its handshake, or else `None`."""
    server = ServerProtocol()
    server.receive_data(written)
    for event in server.events_received():
        if isinstance(event, Frame) and event.opcode is Opcode.CLOSE:
            return Close.parse(event.data).code
    return None
