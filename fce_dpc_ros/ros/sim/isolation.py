"""Keeps a simulation away from real robots: on this machine, in a ROS domain of its own."""

import os
import socket
from pathlib import Path

from ...errors import FceError, ParameterError

# Domains above 101 would share ports with Linux's ephemeral range.
_DOMAINS = range(30, 102)
_NO_PEERS = Path(__file__).with_name("no_peers.xml")
_claims: list[socket.socket] = []


def _is_quiet(domain: int) -> bool:
    """Whether no DDS participant here holds one of the domain's first discovery ports."""
    for offset in (0, 10, 12, 14):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", 7400 + 250 * domain + offset))
            except OSError:
                return False
    return True


def claim_domain() -> int:
    """An unused domain, reserved against other simulations until `release_domains` or exit."""
    for domain in _DOMAINS:
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        claim = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        try:
            claim.bind(f"\0fce_dpc_ros domain {domain}")  # abstract: it vanishes with the process
            if _is_quiet(domain):
                _claims.append(claim)
                return domain
        except OSError:
            pass
        claim.close()
    raise FceError("every ROS domain from 30 to 101 is in use; choose one with domain_id")


def release_domains() -> None:
    while _claims:
        _claims.pop().close()


def isolated_environment(domain_id: str = "") -> dict[str, str]:
    """Variables to set on top of the present ones."""
    if domain_id and not (domain_id.isdecimal() and int(domain_id) <= 232):
        raise ParameterError(f"domain_id: '{domain_id}' is not allowed; give an integer, 0 to 232")
    environment = {
        "ROS_DOMAIN_ID": domain_id or str(claim_domain()),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
    }
    if os.environ.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    # Each of these can name peers on other machines.
    for name in (
        *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "CYCLONEDDS_URI"),
        *("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"),
    ):
        if name in os.environ:
            environment[name] = str(_NO_PEERS) if "PROFILES" in name else ""
    if "zenoh" in os.environ.get("RMW_IMPLEMENTATION", ""):  # it ignores the discovery range
        environment["RMW_IMPLEMENTATION"] = "rmw_fastrtps_cpp"
    return environment
