"""install.py PREFIX LOCK...: makes a conda environment of just the packages in the locks.

It solves nothing and reads no index, and it unpacks nothing until every hash has matched.
"""

import asyncio
import hashlib
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from rattler import Channel, Client, RepoDataRecord, install
from rattler.package_streaming import download_to_path

CHANNEL = Channel("conda-forge").base_url


async def fetch(client: Client, line: str, folder: Path) -> RepoDataRecord:
    locked, path = line.split()
    archive = folder / Path(path).name
    await download_to_path(client, CHANNEL + path, archive)
    found = hashlib.sha256(archive.read_bytes()).hexdigest()
    if found != locked:
        sys.exit(f"skewksp: {path} has the SHA-256 {found}, but the lock says {locked}")
    return await RepoDataRecord.from_package_archive(archive)


async def main(prefix: str, *locks: str) -> None:
    client = Client.default_client()
    lines = [line for lock in locks for line in Path(lock).read_text().splitlines()]
    with TemporaryDirectory() as folder:
        records = [await fetch(client, line, Path(folder)) for line in lines]
        await install(records, prefix, cache_dir=Path(folder, "unpacked"), show_progress=False)
    print(f"skewksp: {len(records)} packages in {prefix}")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
