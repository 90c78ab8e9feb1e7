// v1 torrents made by hand, with their files on disk and on a web seed.
import { hash } from 'node:crypto'
import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { encode } from '../../src/torrent/bencode.js'
import { piecesOf } from '../../src/util/ranges.js'
import { sha256 } from './data.js'
import { tempFolder } from './fixtures.js'
import { begin, KiB, newClient } from './world.js'

export function writeAll(files, dir = tempFolder()) {
  for (const [name, data] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true })
    writeFileSync(join(dir, name), data)
  }
  return dir
}

export const digests = (files) =>
  Object.fromEntries(Object.entries(files).map(([name, data]) => [name, sha256(data)]))

/** Every file under a folder, working files too. */
export function digestsIn(dir) {
  const names = readdirSync(dir, { recursive: true }).filter((name) => statSync(join(dir, name)).isFile())
  return digests(Object.fromEntries(names.map((name) => [name, readFileSync(join(dir, name))])))
}

/** A file under `.pad/` is padding. `outer` joins the top dictionary, and `inner` the info. */
export function torrentOf(files, { pieceLength = 32 * KiB, outer = {}, inner = {} } = {}) {
  const all = Buffer.concat(Object.values(files))
  const pieces = [...piecesOf({ start: 0, end: all.length }, pieceLength)].map(({ start, end }) =>
    hash('sha1', all.subarray(start, end), 'buffer'),
  )
  const [name, ...below] = Object.keys(files)[0].split('/')
  const entries = Object.entries(files).map(([path, { length }]) => ({
    length,
    path: path.split('/').slice(1),
    ...(path.includes('/.pad/') && { attr: 'p' }),
    ...(path.endsWith('.sh') && { attr: 'x' }),
  }))
  const content = below.length > 0 ? { files: entries } : { length: all.length }
  const info = { name, 'piece length': pieceLength, pieces: Buffer.concat(pieces), ...content, ...inner }
  const path = join(tempFolder(), 't.torrent')
  const bytes = Buffer.from(encode({ info, ...outer }))
  writeFileSync(path, bytes)
  return { path, bytes, magnet: `magnet:?xt=urn:btih:${hash('sha1', encode(info))}` }
}

export const btClient = (options = {}) => newClient({ btListen: '127.0.0.1:0', ...options })

export const beginTorrent = (inputs, options = {}) => begin(inputs, { client: btClient(), ...options })

/** A node that seeds `files`, and the address of its BitTorrent port. */
export async function seederOf(torrent, files, options = {}) {
  const { download, dir, client } = await beginTorrent(torrent.path, {
    dir: writeAll(files),
    seed: true,
    ...options,
  })
  const result = await download.done
  return { ...result, dir, client, peer: new URLSearchParams(result.seeding.link().slice(8)).get('x.pe') }
}
