// The commands of torrent-peer.py, which says how libtorrent is set.
import { fileURLToPath } from 'node:url'
import { timed } from './measure.js'

export const PYTHON = '/usr/bin/python3'
export const TORRENT_PEER = fileURLToPath(new URL('torrent-peer.py', import.meta.url))

/** A way to run a libtorrent downloader. */
export interface Libtorrent {
  readonly name: string
  readonly flags: string[]
}

export const AS_IT_COMES: Libtorrent = { name: 'libtorrent', flags: [] }
/** It dials by uTP first, which is many times slower than TCP on loopback. So this is the harder one to beat there. */
export const BY_TCP: Libtorrent = { name: 'libtorrent, uTP off', flags: ['--tcp'] }

/** Writes `PATH.torrent`, and returns that path. */
export async function makeTorrent(path: string, version: 'v1' | 'v2'): Promise<string> {
  await timed(PYTHON, [TORRENT_PEER, 'make', path, `${path}.torrent`, version])
  return `${path}.torrent`
}
