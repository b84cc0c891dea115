"""Plain messages for socket and TLS errors."""

import errno
import os
import socket
import ssl

NAME_THE_CA = "; name its CA with ?ca=FILE"
_REASONS = {
    errno.EADDRINUSE: "the port is taken by another program",
    errno.EADDRNOTAVAIL: "this machine has no such address",
    errno.ECONNREFUSED: "connection refused; is the broker running?",
}


def reason_for(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        problem = error.verify_message.rstrip(".")
        hint = NAME_THE_CA if "issuer" in problem or "signed" in problem else ""
        return f"the broker's certificate is not accepted ({problem}){hint}"
    if isinstance(error, ssl.SSLError):
        problem = (error.reason or "connection closed").lower().replace("_", " ")
        return f"TLS failed ({problem}); does the broker speak TLS on this port?"
    if isinstance(error, socket.gaierror | UnicodeError):
        return "the host name is not known"
    if isinstance(error, OSError) and error.errno:
        return _REASONS.get(error.errno) or os.strerror(error.errno).lower()
    return str(error)
