"""`verify FILE`: checks a downloaded file, with no log and no network."""

from pathlib import Path

import orjson

from indexwire.cli.tables import print_json, print_line
from indexwire_engine.audit.evidence.recalculation import VERSION, differences, release_of
from indexwire_engine.common.errors import InputError
from indexwire_engine.common.release import RELEASE
from indexwire_engine.common.signing import PublicKey, broken_seals, is_signed_by, read_public_key
from indexwire_engine.model.messages import Message

_MAX_LISTED = 100


def verify_file(path: Path, public_key: Path | None, *, as_json: bool) -> bool:
    """Prints what it finds, and says whether all is well."""
    key, content = read_public_key(public_key) if public_key else None, _read(path)
    found, summary = _end_of_day(path, content, key) if content.startswith(b"index,") else _evidence(path, content, key)
    faults = found["differences"]
    if as_json:
        print_json(found | {"difference_count": len(faults), "differences": faults[:_MAX_LISTED]})
        return not faults
    for line in faults[:_MAX_LISTED]:
        print_line(line)
    if found.get("simulated"):
        print_line("These prices are SIMULATED.", "yellow")
    print_line(f"{summary}: {f'{len(faults):,} DIFFER' if faults else 'no differences'}.")
    if not faults:
        remarks = {
            "valid": f"It is signed with the key in {public_key}.",
            "unchecked": "Its signature was not checked: give --public-key to know who made it.",
            "none": "It is not signed, so this does not show who made it.",
        }
        print_line(remarks[found["signature"]])
    return not faults


def _evidence(path: Path, content: bytes, key: PublicKey | None) -> tuple[Message, str]:
    try:
        evidence = orjson.loads(content.decode(_encoding(content)))
        orjson.dumps(evidence)  # It refuses what is nested too deeply to compare.
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is no evidence file, or is cut short: {error}") from None
    if isinstance(evidence, dict) and evidence.get("type") == "error":
        raise InputError(f"{path} holds a refusal instead of evidence: {evidence.get('message')!r}")
    if not isinstance(evidence, dict) or evidence.get("type") != "evidence":
        raise InputError(f"{path} is no evidence file; download one from /v1/indices/INDEX/evidence")
    if evidence.get("v") != VERSION:
        raise InputError(f"{path} is evidence of another version than {VERSION}, and needs a later release")
    message: Message = evidence["message"] if isinstance(evidence.get("message"), dict) else {}
    seals, faults, release = broken_seals(evidence, key), differences(evidence), release_of(evidence)
    if faults and release != RELEASE:
        if not seals:
            able = "0.2.0" if release == "0.1.0" else release  # The first release read no such files.
            raise InputError(
                f"{path} was not checked: release {release} calculated it, and by the rules of {RELEASE}, "
                f"{faults[0]}; verify it with release {able}"
            )
        faults = []
    signature = "none" if "signature" not in evidence else "unchecked" if not key else "invalid" if seals else "valid"
    found = {name: message.get(name) for name in ("index", "date", "revision", "level", "status", "simulated")}
    summary = "Recalculated {index} of {date}, revision {revision}, published as {level} ({status})".format(**found)
    if message.get("method") == "stated":
        summary += f", a level that {message.get('by')} stated and no prices made"
    return found | {"release": release, "signature": signature, "differences": [*faults, *seals]}, summary


def _end_of_day(path: Path, content: bytes, key: PublicKey | None) -> tuple[Message, str]:
    if key is None:
        raise InputError(f"{path} is an end-of-day file: give --public-key to check its signature, or verify evidence")
    beside = path.with_name(f"{path.name}.sig")
    if not beside.exists():
        signature, faults = "none", [f"it is not signed: there is no {beside}"]
    elif is_signed_by(key, _read(beside), content):
        signature, faults = "valid", []
    else:
        signature, faults = "invalid", [f"{beside} is not this key's signature of this file"]
    return {"signature": signature, "differences": faults}, f"Checked {path} against its signature"


def _encoding(content: bytes) -> str:
    """PowerShell's `>` writes UTF-16."""
    return "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
