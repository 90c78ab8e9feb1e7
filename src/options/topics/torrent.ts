import { client, download, file } from '../declare.js'
import { count, following, matching, path, repeated, text, toggle } from '../kinds.js'

const hostAndPort = matching(
  'host:port',
  /^(\[[\da-f:.]+\]|[^\s:]+):\d{1,5}$/i,
  'HOST:PORT, such as 192.0.2.7:6881',
)

export const TORRENT = {
  btPeer: file(repeated(hostAndPort), 'a BitTorrent peer', { adds: true }),
  btTracker: download(repeated(text('url')), "a tracker beside the torrent's own; commas part several", {
    adds: true,
  }),
  btExcludeTracker: download(
    repeated(text('url')),
    "none of the torrent's trackers that is given here; * is all",
  ),
  btMaxPeers: download(count(0), 'the most peers of one torrent; 0 is no limit', { harmless: true }),
  btRequireCrypto: download(toggle, 'deal only with BitTorrent peers that encrypt', { default: 'false' }),
  btForceEncryption: download(toggle, 'the same', { default: 'false' }),
  enablePeerExchange: download(toggle, 'hear of peers from other peers', { default: 'true', no: 'do not' }),
  btSaveMetadata: download(toggle, "save a magnet's metadata as HASH.torrent, beside its files", {
    default: 'false',
  }),
  btMetadataOnly: download(toggle, 'save that, and none of its files', { default: 'false' }),
  btListen: client(
    hostAndPort,
    'where BitTorrent peers reach this node. Default: a port from 6881, on every address',
  ),
  listenPort: client(
    matching('port', /^\d{1,5}([,-]\d{1,5})*$/, 'a port, such as 51413'),
    'the port of --bt-listen, on every IPv4 address; of several, the first',
    { only: 'daemon', harmless: true },
  ),
  dht: client(toggle, 'find BitTorrent peers in the Mainline DHT', { aria2: 'enable-dht', harmless: true }),
  dhtEntryPoint: client(
    repeated(hostAndPort),
    'a DHT node to start from, in place of the well-known routers',
    { harmless: true },
  ),
  followTorrent: download(
    { ...following, word: undefined, choices: undefined, aria2Word: following.word },
    'download what a .torrent at a URL, or in a Metalink, describes',
    {
      no: 'save the .torrent itself',
    },
  ),
  torrentFile: client(path('path'), 'a torrent; URLs beside it are its mirrors', {
    short: 'T',
    only: 'aria2c',
    instead: 'give the torrent as a target',
  }),
  onBtDownloadComplete: client(text('program'), 'run this when a torrent is complete, before it is seeded', {
    only: 'aria2c',
    instead:
      'rootget runs no commands, but for the hooks on the command line of "rootget aria2c" or in aria2.conf',
  }),
}

/** aria2's usual ports are rootget's too, of which it takes a free one. */
export function withListenPort<T extends { btListen?: string; listenPort?: string }>(settings: T): T {
  const { btListen, listenPort } = settings
  if (btListen || !listenPort || listenPort.startsWith('6881-')) return settings
  return { ...settings, btListen: `0.0.0.0:${parseInt(listenPort)}` }
}
