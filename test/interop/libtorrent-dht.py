"""Seeds TORRENT from DIR with libtorrent, and announces it in the DHT that 127.0.0.1:PORT belongs to, and no other.

With no arguments it is only a node of that DHT. Either way it prints its port.
"""
import sys
import time

import libtorrent as lt

session = lt.session({
    'listen_interfaces': '127.0.0.1:0',
    'outgoing_interfaces': '127.0.0.1',
    'dht_bootstrap_nodes': '',
    'enable_lsd': False,
    'enable_upnp': False,
    'enable_natpmp': False,
    'allow_multiple_connections_per_ip': True,
    # Every node has the same address.
    'dht_restrict_routing_ips': False,
    'dht_restrict_search_ips': False,
    'dht_ignore_dark_internet': False,
    'dht_block_ratelimit': 1000,
})
handle = None
if len(sys.argv) > 1:
    torrent, folder, port = sys.argv[1:]
    session.add_dht_node(('127.0.0.1', int(port)))
    handle = session.add_torrent({'ti': lt.torrent_info(torrent), 'save_path': folder})
while not session.is_dht_running() or (handle and not handle.status().is_seeding):
    time.sleep(0.05)
print(session.listen_port(), flush=True)
while True:
    if handle:
        handle.force_dht_announce()
    time.sleep(1)
