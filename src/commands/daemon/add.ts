import { readFile, stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import type { Call } from '../../daemon/remote.js'
import { swallow } from '../../util/debug-log.js'
import { fileError, UsageError } from '../../util/errors.js'
import { quoted } from '../../util/text.js'
import { MiB } from '../../util/units.js'
import { print, printJson } from '../common.js'
import type { AddFlags } from '../queue.js'
import { connect } from './connect.js'

/** In base64 it must fit one request. */
const MAX_METALINK_BYTES = 5 * MiB

function optionsOf(flags: AddFlags): object {
  return {
    dir: flags.dir,
    out: flags.out,
    checksum: flags.checksum,
    header: flags.header,
    'require-tree': flags.requireTree,
    'max-download-limit': flags.downloadLimit,
    'max-upload-limit': flags.uploadLimit,
    'seed-time': flags.seed ? undefined : 0,
    pause: flags.pause,
  }
}

async function send(targets: string[], flags: AddFlags, call: Call): Promise<string | string[]> {
  const { dir, shard, catalog, position } = flags
  const [first = ''] = targets
  const isCatalog = /^\s*rootget:/i.test(first)
  if (!isCatalog && (shard || flags.delete))
    throw new UsageError('--shard and --delete need a catalogue link')
  if (flags.folder || catalog) {
    const gids: string[] = []
    for (const path of targets) gids.push(await call('rootget.seed', resolve(path), { catalog }))
    return gids
  }
  const local = await stat(first).catch(swallow)
  if (!isCatalog && !local) return call('aria2.addUri', targets, optionsOf(flags), position)
  if (targets.length > 1) throw new UsageError('a Metalink or a catalogue link must be the only target')
  if (!local) {
    if (!dir) throw new UsageError('say which folder should follow the catalogue, with -d')
    return call('rootget.follow', first, { dir, shard, delete: flags.delete })
  }
  if (local.isDirectory()) throw new UsageError(`${quoted(first)} is a folder: to seed it, add --folder`)
  if (local.size > MAX_METALINK_BYTES) {
    throw new UsageError(`${quoted(first)} is over 5 MiB, too large for a Metalink: give its URL`)
  }
  const base64 = await readFile(first, 'base64').catch((error) =>
    Promise.reject(fileError(error, `read ${first}`)),
  )
  return call('aria2.addMetalink', base64, optionsOf(flags), position)
}

export async function add(targets: string[], flags: AddFlags): Promise<void> {
  const { call } = await connect(flags)
  for (const gid of [await send(targets, flags, call)].flat()) {
    if (flags.json) printJson({ gid })
    else print(gid)
  }
}
