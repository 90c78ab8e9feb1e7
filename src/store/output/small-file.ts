// Saves a file that is all in memory. It needs no lock and no checkpoint, and files that come together share their syncs.
import { randomUUID } from 'node:crypto'
import type { Stats } from 'node:fs'
import { dirname } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { deferred, type Deferred } from '../../util/async.js'
import { swallow } from '../../util/debug-log.js'
import { disk, syncFolder, temporaryFor, writeFully, type NewFile } from '../../util/disk.js'
import { codeOf, fileError } from '../../util/errors.js'
import { giveName, inheritAccess, isAt, modeBeside, swapped } from './commit.js'
import { setAttributes, setTime } from './copy/attributes.js'
import type { Attributes } from './copy/rules.js'

/** Rounds are at least this far apart, so that even on a quick disk each has several files. */
const ROUND_MS = 5

interface Written {
  readonly file: NewFile
  readonly temporary: string
  readonly path: string
  readonly replace: boolean
  readonly outcome: Deferred<void>
}

const waiting: Written[] = []
let isCommitting = false
let lastRoundAt = -Infinity

async function name({ file, temporary, path, replace }: Written): Promise<void> {
  let isOurs = true
  try {
    await file.sync()
    isOurs = await isAt(file, temporary)
    if (!isOurs) throw swapped(temporary)
    await giveName(temporary, path, replace)
  } catch (error) {
    if (isOurs) await disk.remove(temporary).catch(swallow)
    throw error
  } finally {
    await file.close()
  }
}

/** Syncs that are asked for together go into one commit of the file system's journal. */
async function commitFolder(folder: string, files: Written[]): Promise<void> {
  const named = files.map(name)
  await Promise.allSettled(named)
  const synced = syncFolder(folder)
  for (const [index, { outcome }] of files.entries())
    Promise.all([named[index], synced]).then(() => outcome.resolve(), outcome.reject)
  await synced.catch(swallow)
}

/** What arrives during one round waits for the next. */
async function commitWaiting(): Promise<void> {
  isCommitting = true
  while (waiting.length > 0) {
    const wait = lastRoundAt + ROUND_MS - performance.now()
    if (wait > 0) await sleep(wait)
    lastRoundAt = performance.now()
    const byFolder = new Map<string, Written[]>()
    for (const written of waiting.splice(0)) {
      const files = byFolder.get(dirname(written.path))
      if (files) files.push(written)
      else byFolder.set(dirname(written.path), [written])
    }
    await Promise.all([...byFolder].map(([folder, files]) => commitFolder(folder, files)))
  }
  isCommitting = false
}

/** The temporary name follows from the final one, so that the next run finds what a crash has left. */
async function create(
  path: string,
  mode: number | undefined,
): Promise<{ file: NewFile; temporary: string; isBesideAnother?: boolean }> {
  let temporary = temporaryFor(path)
  try {
    return { file: await disk.create(temporary, mode), temporary }
  } catch (error) {
    const folder = dirname(path)
    if (codeOf(error) === 'EEXIST') temporary = temporaryFor(path + randomUUID())
    else if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') throw error
    else
      await disk
        .makeFolder(folder)
        .catch((cause) => Promise.reject(fileError(cause, `make the folder ${folder}`)))
  }
  return {
    file: await disk.create(temporary, mode),
    temporary,
    isBesideAnother: temporary !== temporaryFor(path),
  }
}

/** Resolves once the file is under its name for good. `replaced` is the file that may be replaced. */
export async function saveSmallFile(
  path: string,
  bytes: Uint8Array,
  replaced: Stats | undefined,
  attributes?: Attributes,
): Promise<void> {
  try {
    const mode = modeBeside(replaced) ?? (attributes?.executable ? 0o777 : undefined)
    const { file, temporary, isBesideAnother } = await create(path, mode)
    try {
      await writeFully(file, bytes, 0)
      if (replaced) await inheritAccess(file, path)
      if (replaced && attributes) setAttributes(temporary, attributes)
      else setTime(temporary, attributes?.mtimeMs)
    } catch (error) {
      await file.close()
      await disk.remove(temporary).catch(swallow)
      throw error
    }
    const outcome = deferred()
    waiting.push({ file, temporary, path, replace: replaced !== undefined, outcome })
    if (!isCommitting) void commitWaiting()
    await outcome.promise
    if (isBesideAnother) await disk.remove(temporaryFor(path))
  } catch (error) {
    throw fileError(error, `write ${path}`)
  }
}
