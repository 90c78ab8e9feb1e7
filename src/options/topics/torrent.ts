import { client, download, file } from '../declare.js'
import { following, matching, repeated, text, toggle } from '../kinds.js'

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
  btListen: client(
    hostAndPort,
    'where BitTorrent peers reach this node. Default: a port from 6881, on every address',
  ),
  dht: client(toggle, 'find BitTorrent peers in the Mainline DHT', { aria2: 'enable-dht' }),
  dhtEntryPoint: client(
    repeated(hostAndPort),
    'a DHT node to start from, in place of the well-known routers',
  ),
  followTorrent: download(following, 'download what a .torrent at a URL, or in a Metalink, describes', {
    no: 'save the .torrent itself',
  }),
}
