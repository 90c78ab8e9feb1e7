// The torrents of the queue, each in a `.torrent` file of its own: they are too long for its records.
import { randomBytes } from 'node:crypto'
import { readdir, readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { readTorrent } from '../../link/torrent/file.js'
import { encode, Encoded } from '../../torrent/bencode.js'
import type { Metainfo, Torrent } from '../../torrent/types.js'
import { swallow } from '../../util/debug-log.js'
import { disk, replaceFile } from '../../util/disk.js'
import { fileError } from '../../util/errors.js'
import type { SavedTorrent } from '../queue/record.js'
import { PRIVATE_FILE, PRIVATE_FOLDER } from '../state.js'

function documentOf(torrent: Torrent, { info }: Metainfo): Buffer {
  const layers = Object.entries(torrent.layers)
  return encode({
    info: new Encoded(info),
    'announce-list': torrent.trackers,
    'url-list': torrent.webSeeds,
    nodes: torrent.nodes,
    comment: torrent.comment,
    'creation date': torrent.createdAt,
    'piece layers': new Map(layers.map(([root, row]) => [Buffer.from(root, 'hex').toString('latin1'), row])),
  })
}

export class TorrentDocuments {
  readonly #folder: string

  constructor(folder: string) {
    this.#folder = folder
  }

  /** Returns what a record keeps of it. */
  async write(torrent: Torrent, metainfo: Metainfo): Promise<SavedTorrent> {
    const id = randomBytes(8).toString('hex')
    try {
      await disk.makeFolder(this.#folder, PRIVATE_FOLDER)
      await replaceFile(this.#pathOf(id), documentOf(torrent, metainfo), PRIVATE_FILE)
    } catch (error) {
      throw fileError(error, `write ${this.#pathOf(id)}`)
    }
    return { id, publicOnly: torrent.publicOnly, only: torrent.only && [...torrent.only] }
  }

  async read({ id, publicOnly, only }: SavedTorrent): Promise<Torrent> {
    const source = this.#pathOf(id)
    const bytes = await readFile(source).catch((error) => Promise.reject(fileError(error, `read ${source}`)))
    return { ...readTorrent(bytes, { source, publicOnly }), only }
  }

  async remove({ id }: SavedTorrent): Promise<void> {
    await disk.remove(this.#pathOf(id)).catch(swallow)
  }

  /** A crash can come between a document and its record. */
  async keepOnly(kept: readonly SavedTorrent[]): Promise<void> {
    const ids = new Set(kept.map(({ id }) => id))
    for (const name of (await readdir(this.#folder).catch(swallow)) ?? []) {
      const id = /^([\da-f]{16})\.torrent$/.exec(name)?.[1]
      if (id && !ids.has(id)) await this.remove({ id })
    }
  }

  #pathOf(id: string): string {
    return join(this.#folder, `${id}.torrent`)
  }
}
