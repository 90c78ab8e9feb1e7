import { readFile, stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { Call } from '../../daemon/remote.js'
import { isCatalogLink } from '../../link/catalog-prefix.js'
import { TORRENT_PATH } from '../../link/plain.js'
import { startsTorrent } from '../../link/torrent/file.js'
import { optionsFor, type Key } from '../../options/table.js'
import { optionsOf } from '../../options/texts.js'
import { swallow } from '../../util/debug-log.js'
import { fileError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { print, printJson, reportError } from '../common.js'
import { requestsOf } from '../get/requests.js'
import { connect } from './connect.js'
import type { AddFlags } from './flags.js'

/** In base64 it must fit one request. */
const MAX_FILE_BYTES = 5 * MiB

/** A folder or a catalogue obeys none of a download's options but `allowed`, so those that matter are refused. */
function refuseDownloadOptions(flags: AddFlags, ...allowed: Key[]): void {
  const given = optionsFor('add').filter(({ key }) => !allowed.includes(key) && flags[key] !== undefined)
  const row = given.find(({ harmless, heading }) => !harmless && heading !== 'Patience and pace')
  if (row) throw new UsageError(`the option ${row.flag} is for a download, not for a folder or a catalogue`)
}

async function send(targets: string[], flags: AddFlags, call: Call): Promise<string | string[]> {
  const { dir, shard, catalog, position, allowEmpty, maxDelete, include, exclude } = flags
  const [first = ''] = targets
  const isCatalog = isCatalogLink(first)
  if (!isCatalog && (shard || flags.delete || maxDelete !== undefined))
    throw new UsageError('--shard, --delete and --max-delete need a catalogue link')
  if (allowEmpty && !catalog) throw new UsageError('--allow-empty needs --catalog')
  if (flags.folder || catalog) {
    refuseDownloadOptions(flags, 'include', 'exclude')
    const gids: string[] = []
    for (const path of targets)
      gids.push(await call('rootget.seed', resolve(path), { catalog, allowEmpty, include, exclude }))
    return gids
  }
  const local = await stat(first).catch(swallow)
  if (!isCatalog && !local) return call('aria2.addUri', targets, optionsOf(flags, 'add'), position)
  const notAlone = new UsageError('a Metalink or a catalogue link must be the only target')
  if (!local) {
    if (targets.length > 1) throw notAlone
    if (!dir) throw new UsageError('say which folder should follow the catalogue, with -d')
    refuseDownloadOptions(flags, 'dir', 'include', 'exclude')
    return call('rootget.follow', first, { dir, shard, delete: flags.delete, maxDelete, include, exclude })
  }
  if (local.isDirectory()) throw new UsageError(`${quoted(first)} is a folder: to seed it, add --folder`)
  if (local.size > MAX_FILE_BYTES) {
    throw new UsageError(
      `${quoted(first)} is over 5 MiB, too large for a Metalink or a torrent: give its URL`,
    )
  }
  const bytes = await readFile(first).catch((error) => Promise.reject(fileError(error, `read ${first}`)))
  const base64 = bytes.toString('base64')
  if (TORRENT_PATH.test(first) || startsTorrent(bytes))
    return call('aria2.addTorrent', base64, targets.slice(1), optionsOf(flags, 'add'), position)
  if (targets.length > 1) throw notAlone
  return call('aria2.addMetalink', base64, optionsOf(flags, 'add'), position)
}

export async function add(targets: string[], flags: AddFlags): Promise<void> {
  const requests = await requestsOf(targets, flags, 'add')
  const { call } = await connect(flags)
  let added = 0
  for (const { inputs, flags: own } of requests) {
    const position = flags.position === undefined ? undefined : flags.position + added
    try {
      for (const gid of [await send(inputs, { ...own, position }, call)].flat()) {
        added++
        if (flags.json) printJson({ gid })
        else print(gid)
      }
    } catch (error) {
      // As in `get`, one failure does not stop the rest.
      reportError(error, { json: flags.json })
    }
  }
}
