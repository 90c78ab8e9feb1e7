"""libtorrent for the benchmark of torrents, at its defaults but for keeping to TCP on loopback.

make FILE TORRENT
seed TORRENT DIR RATE:SECONDS...   One seed for each. 0 is no cap, or never leaving. SIGUSR1 starts the clock.
get TORRENT DIR PORT...
"""
import os
import signal
import sys
import time

import libtorrent as lt


def join(torrent, folder, rate=0, flags=0):
    session = lt.session({
        'listen_interfaces': '127.0.0.1:0',
        'outgoing_interfaces': '127.0.0.1',
        'enable_dht': False,
        'dht_bootstrap_nodes': '',
        'enable_lsd': False,
        'enable_upnp': False,
        'enable_natpmp': False,
        'enable_outgoing_utp': False,
        'enable_incoming_utp': False,
        'allow_multiple_connections_per_ip': True,
        'alert_mask': lt.alert.category_t.status_notification,
    })
    params = lt.add_torrent_params()
    params.ti = lt.torrent_info(torrent)
    params.save_path = folder
    params.upload_limit = rate or -1
    params.flags = (params.flags | flags) & ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
    return session, session.add_torrent(params)


def wait(session, done):
    while not done():
        session.wait_for_alert(20)
        session.pop_alerts()


def make(path, torrent):
    files = lt.file_storage()
    lt.add_files(files, path)
    made = lt.create_torrent(files, 0, lt.create_torrent.v1_only)
    lt.set_piece_hashes(made, os.path.dirname(path))
    with open(torrent, 'wb') as out:
        out.write(lt.bencode(made.generate()))


def seed(torrent, folder, *plans):
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
    seeds = []
    for plan in plans:
        rate, seconds = plan.split(':')
        # In a crowd each checks only the pieces that it sends, or it would take minutes to start.
        flags = lt.torrent_flags.seed_mode if len(plans) > 1 else 0
        session, handle = join(torrent, folder, int(rate), flags)
        wait(session, lambda: handle.status().is_seeding)
        seeds.append((float(seconds), session))
    print(*(session.listen_port() for _, session in seeds), flush=True)
    signal.sigwait({signal.SIGUSR1})
    started = time.monotonic()
    for seconds, session in sorted((each for each in seeds if each[0]), key=lambda each: each[0]):
        time.sleep(max(0, started + seconds - time.monotonic()))
        session.pause()
    signal.pause()


def get(torrent, folder, *ports):
    session, handle = join(torrent, folder)
    wait(session, lambda: handle.status().state == lt.torrent_status.downloading)
    for port in ports:
        handle.connect_peer(('127.0.0.1', int(port)))
    wait(session, lambda: handle.status().is_seeding)
    # Its own shutdown waits on timers, which is no part of the transfer.
    os._exit(0)


{'make': make, 'seed': seed, 'get': get}[sys.argv[1]](*sys.argv[2:])
