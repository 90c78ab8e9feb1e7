"""libtorrent as the benchmark's peer, on loopback only: `seed FILE TORRENT`, or `get TORRENT PORT DIR [rc4]`."""
import os
import sys

import libtorrent as lt

session = lt.session({
    'listen_interfaces': '127.0.0.1:0',
    'outgoing_interfaces': '127.0.0.1',
    'enable_dht': False,
    'enable_lsd': False,
    'enable_upnp': False,
    'enable_natpmp': False,
    'enable_outgoing_utp': False,
    'enable_incoming_utp': False,
    'allow_multiple_connections_per_ip': True,
    'alert_mask': lt.alert.category_t.status_notification,
})


def add(torrent, folder):
    params = lt.add_torrent_params()
    params.ti = lt.torrent_info(torrent)
    params.save_path = folder
    params.flags &= ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
    return session.add_torrent(params)


def wait(done):
    while not done():
        session.wait_for_alert(20)
        session.pop_alerts()


if sys.argv[1] == 'seed':
    path, torrent = sys.argv[2:]
    files = lt.file_storage()
    lt.add_files(files, path)
    made = lt.create_torrent(files, 1 << 20, lt.create_torrent.v2_only)
    lt.set_piece_hashes(made, os.path.dirname(path))
    with open(torrent, 'wb') as out:
        out.write(lt.bencode(made.generate()))
    handle = add(torrent, os.path.dirname(path))
    wait(lambda: handle.status().is_seeding)
    print(session.listen_port(), flush=True)
    while True:
        session.wait_for_alert(1000)
        session.pop_alerts()
else:
    torrent, port, folder = sys.argv[2:5]
    if sys.argv[5:] == ['rc4']:
        session.apply_settings({
            'out_enc_policy': int(lt.enc_policy.forced),
            'allowed_enc_level': int(lt.enc_level.rc4),
        })
    handle = add(torrent, folder)
    wait(lambda: handle.status().state == lt.torrent_status.downloading)
    handle.connect_peer(('127.0.0.1', int(port)))
    wait(lambda: handle.status().is_seeding)
    # Its own shutdown waits on timers, which is no part of the transfer.
    os._exit(0)
