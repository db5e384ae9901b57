"""Renews docker/locks from docker/environments.toml: `make image-lock`.

A lock has a line for each package, with its SHA-256 and its path in the channel.
"""

import asyncio
from pathlib import Path

import tomllib
from rattler import GenericVirtualPackage, PackageName, RepoDataRecord, Version, solve
from rattler.package import BuildString

HERE = Path(__file__).parent
#: Debian 12 on any x86-64 processor. With this machine's values, a lock might need its very processor.
SYSTEM = [
    GenericVirtualPackage(PackageName(name), Version(version), BuildString(build))
    for name, version, build in [
        ("__unix", "0", "0"),
        ("__linux", "4.18", "0"),
        ("__glibc", "2.36", "0"),
        ("__archspec", "1", "x86_64"),
    ]
]


async def packages(specs: list[str], pinned: list[RepoDataRecord] | None = None) -> list[RepoDataRecord]:
    return await solve(
        ["conda-forge"],
        specs,
        platforms=["linux-64", "noarch"],
        pinned_packages=pinned,
        virtual_packages=SYSTEM,
    )


def lines(records: list[RepoDataRecord]) -> list[str]:
    by_name = sorted(records, key=lambda record: record.file_name)
    return [f"{record.sha256.hex()}  {record.subdir}/{record.file_name}\n" for record in by_name]


async def main() -> None:
    wanted = tomllib.loads((HERE / "environments.toml").read_text())
    locks = {"compiler": lines(await packages(wanted["compiler"]))}
    for mpi in wanted["mpi"]:
        # A build called external_* is empty, and stands for an MPI that the system has.
        specs = [*wanted["runtime"], f"{mpi} * h*"]
        runtime = await packages(specs)
        with_tests = await packages(specs + wanted["test"], pinned=runtime)
        locks[mpi] = lines(runtime)
        locks[f"{mpi}-test"] = [line for line in lines(with_tests) if line not in locks[mpi]]
    # Nothing is written until all have been solved.
    for name, lock in locks.items():
        (HERE / "locks" / f"{name}.lock").write_text("".join(lock))
        print(f"docker/locks/{name}.lock: {len(lock)} packages")


if __name__ == "__main__":
    asyncio.run(main())
