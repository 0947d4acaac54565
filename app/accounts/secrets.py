"""Tokens, cookies and links are 256 random bits, so a fast hash is enough to store them."""

import hashlib
from secrets import token_urlsafe


def new_secret() -> str:
    return token_urlsafe(32)


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
