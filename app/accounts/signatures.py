"""The JWT signatures that are accepted, from a sign-on provider and from an EHR alike."""

from joserfc.jws import JWSRegistry

# Public keys only: never `none`, and never a shared secret.
_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]

SIGNATURES = JWSRegistry(algorithms=[*_ALGORITHMS, "EdDSA", "Ed25519"], strict_check_header=False)
SIGNATURES.max_header_length = 32 * 1024  # `x5c` holds a whole chain of certificates.
