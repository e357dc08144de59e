"""Read every chunk of a store, and report what is missing or fails its checksum."""

from bigmlcd import progress
from bigmlcd.engine.core import Engine
from bigmlcd.engine.tasks import Each
from bigmlcd.errors import StoreError
from bigmlcd.store.format.groups import Group
from bigmlcd.store.format.manifest import PackInfo
from bigmlcd.store.format.packs import read_shards
from bigmlcd.store.network import Network, NodeNames, manifest_of, name_parts, pack_groups


def verify(engine: Engine, network: Network) -> None:
    with progress.stage("verifying"):
        found = engine.collect(
            _check_pack, Each(manifest_of(network).packs), Each(pack_groups(network))
        )
        found += engine.collect(_check_names, Each(name_parts(network)))
    if damage := [message for message in found if message]:
        more = f" {len(damage) - 1} more groups are damaged too." if len(damage) > 1 else ""
        raise StoreError(damage[0] + more)


def _check_pack(pack: PackInfo, group: Group) -> str | None:
    try:
        if tuple(shard.info for shard in read_shards(pack, group)) == pack.shards:
            return None
    except StoreError as error:
        return str(error)
    except IndexError:
        pass
    return f"{pack.path} does not match the store's manifest. Import the network again."


def _check_names(names: NodeNames) -> str | None:
    try:
        names.read()
    except StoreError as error:
        return str(error)
    return None
