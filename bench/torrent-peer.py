"""libtorrent as the benchmarks' peer. `join` has each setting that is not its default, and the reason.

make FILE TORRENT v1|v2
seed TORRENT DIR RATE:SECONDS...   One seed for each. 0 is no cap, or never leaving. SIGUSR1 starts the clock.
get TORRENT DIR HOST:PORT...
"""
import argparse
import os
import signal
import time

import libtorrent as lt

parser = argparse.ArgumentParser(usage=__doc__)
parser.add_argument('--address', default='127.0.0.1', help='the only address to use')
parser.add_argument('--tcp', action='store_true', help='dial by TCP, where the default is to try uTP first')
parser.add_argument('command', choices=['make', 'seed', 'get'])
parser.add_argument('arguments', nargs='+')
options = parser.parse_args()


def join(torrent, folder, rate=0, flags=0):
    settings = {
        # These keep it off the real network.
        'listen_interfaces': f'{options.address}:0',
        'outgoing_interfaces': options.address,
        'enable_dht': False,
        'dht_bootstrap_nodes': '',
        'enable_lsd': False,
        'enable_upnp': False,
        'enable_natpmp': False,
        # Every seed of a crowd, and every round's downloader, has the same address.
        'allow_multiple_connections_per_ip': True,
        # These only tell this script when a step is done.
        'alert_mask': lt.alert.category_t.status_notification | lt.alert.category_t.storage_notification,
    }
    if options.tcp:
        settings['enable_outgoing_utp'] = False
    session = lt.session(settings)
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


def make(path, torrent, version):
    files = lt.file_storage()
    lt.add_files(files, path)
    # A piece size of 0 leaves the choice to libtorrent.
    piece, kind = {'v1': (0, lt.create_torrent.v1_only), 'v2': (1 << 20, lt.create_torrent.v2_only)}[version]
    made = lt.create_torrent(files, piece, kind)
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
    print(*(f'{options.address}:{session.listen_port()}' for _, session in seeds), flush=True)
    signal.sigwait({signal.SIGUSR1})
    started = time.monotonic()
    for seconds, session in sorted((each for each in seeds if each[0]), key=lambda each: each[0]):
        time.sleep(max(0, started + seconds - time.monotonic()))
        session.pause()
    signal.pause()


def get(torrent, folder, *peers):
    session, handle = join(torrent, folder)
    wait(session, lambda: handle.status().state == lt.torrent_status.downloading)
    for peer in peers:
        host, port = peer.split(':')
        handle.connect_peer((host, int(port)))
    wait(session, lambda: handle.status().is_seeding)
    # It counts as a seed while blocks still wait to be written.
    handle.flush_cache()
    while not any(isinstance(alert, lt.cache_flushed_alert) for alert in session.pop_alerts()):
        session.wait_for_alert(20)
    # Its own shutdown waits on timers, which is no part of the transfer.
    os._exit(0)


{'make': make, 'seed': seed, 'get': get}[options.command](*options.arguments)
