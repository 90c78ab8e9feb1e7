import { existsSync } from 'node:fs'
import { realpath } from 'node:fs/promises'
import { basename } from 'node:path'
import type { Client } from '../../client.js'
import type { Patterns } from '../../link/selection.js'
import { ignore } from '../../util/async.js'
import { fileError, messageOf, UsageError } from '../../util/errors.js'
import { isWithin } from '../../util/paths.js'
import type { SchemeName } from '../../verify/types.js'
import { Choice } from '../choice.js'
import { STAGING_PREFIX } from '../holdings/entries.js'
import { nameIn } from '../holdings/files.js'
import type { Holdings } from '../holdings/holdings.js'
import type { Holding } from '../holdings/journal.js'
import { catalogIdentity } from '../holdings/own-tree.js'
import { Absences } from './absences.js'
import { FolderCatalog } from './folder-catalog.js'
import { FolderFiles } from './folder-files.js'
import { catalogId, formatCatalogLink } from './link.js'
import { Mounts } from './mounts.js'
import { FolderWatch, type Skip } from './watch.js'

/** So many different notes are remembered, so as not to be repeated at each scan. */
const REMEMBERED_NOTES = 10_000

export interface SeedFolderOptions extends Patterns {
  scheme?: SchemeName
  leafSize?: number
  /** Also publish a catalogue of the folder. It needs a state folder. */
  catalog?: boolean
  /** A folder that is found empty, or no longer mounted, was emptied on purpose: its files leave the catalogue. */
  allowEmpty?: boolean
  signal: AbortSignal
  /** A file is being served, for the first time in this run or with new content. */
  onFile?: (file: Holding) => void
  /** Gets the count of a file's bytes that are hashed so far. Several files are hashed at once. */
  onProgress?: (path: string, bytes: number) => void
  onNote?: (text: string) => void
}

export interface SeededFolder {
  /** With the node's current addresses. */
  catalogLink?: () => string
  /** Why the catalogue lists files that cannot be seen, if it does. */
  warning(): string | undefined
  /** Stops watching and publishing. The files stay in the holdings. */
  stop(): Promise<void>
}

/** Serves the files under a folder, and keeps up with their changes. Resolves once all are being served. */
export async function seedFolder(
  client: Client,
  holdings: Holdings,
  path: string,
  options: SeedFolderOptions,
): Promise<SeededFolder> {
  const folder = await realpath(path).catch((error: unknown) =>
    Promise.reject(fileError(error, `read ${path}`)),
  )
  const { index } = holdings
  const choice = new Choice(options)
  if (options.catalog && !index) throw new UsageError('a catalogue needs a state folder')
  if (index && isWithin(index.state.folder, folder)) {
    throw new UsageError(`cannot seed ${path}: the state folder holds this node's secrets`)
  }
  const stopping = new AbortController()
  const signal = AbortSignal.any([options.signal, stopping.signal])
  const onNote = withoutRepeats(options.onNote ?? ignore)
  const isLeftOut: Skip = (each, isFolder) =>
    isFolder ? !choice.enters(nameIn(folder, each)) : !choice.has(nameIn(folder, each), false)
  const skip: Skip = (each, isFolder) => {
    if (each === index?.state.folder || isLeftOut(each, isFolder)) return true
    if (basename(each).startsWith(STAGING_PREFIX) && !OWN_RECORD.test(basename(each)))
      onNote(`left ${each} out: names that start with ${STAGING_PREFIX} are kept for rootget's own files`)
    return isUnfinished(each)
  }
  const published =
    options.catalog && index ? { ...index, identity: catalogIdentity(index.state, folder) } : undefined
  const mounts = published
    ? await Mounts.read(published.state.mountsPath(published.identity.slot))
    : new Mounts()
  const catalog = published && new FolderCatalog(published.state, published.identity, folder, onNote)
  // Without a catalogue, nobody deletes anything on this node's word.
  const absences = new Absences(folder, { allowEmpty: options.allowEmpty || !catalog, mounts, skip })
  const watch = new FolderWatch(folder, { skip, signal, onNote })
  const lookAgain = (each: string): void => watch.lookAgain(each)
  const files = new FolderFiles(holdings, folder, {
    ...options,
    catalog,
    absences,
    choice,
    lookAgain,
    signal,
    onNote,
  })

  let withdraw = ignore
  let catalogLink: SeededFolder['catalogLink']
  const close = async (): Promise<void> => {
    watch.close()
    withdraw()
    await catalog?.tree.close()
  }
  try {
    await files.start(await watch.next())
    if (published && catalog) {
      const { signer, leafKey } = published.identity
      const { publicKey } = signer
      withdraw = published.service.offer(catalogId(publicKey), catalog.tree)
      catalogLink = () => formatCatalogLink({ publicKey, leafKey, peers: client.addresses() })
    }
  } catch (error) {
    await close()
    throw error
  }

  const keepUp = async (): Promise<void> => {
    while (!signal.aborted) {
      await watch
        .next()
        .then((changes) => files.apply(changes))
        .catch((error: unknown) => signal.aborted || onNote(messageOf(error)))
    }
    await close()
  }
  const running = keepUp()
  return {
    catalogLink,
    warning: () => files.warning,
    stop() {
      stopping.abort()
      return running
    },
  }
}

const OWN_RECORD = /^\.rootget-(files$|[\da-f]{8})/

/** What rootget itself is still writing. */
const isUnfinished = (path: string): boolean =>
  basename(path).startsWith(STAGING_PREFIX) ||
  /\.part\.(lock|(state|tree)(\.tmp)?)$/.test(path) ||
  (path.endsWith('.part') && ['lock', 'state'].some((suffix) => existsSync(`${path}.${suffix}`)))

function withoutRepeats(onNote: (text: string) => void): (text: string) => void {
  const said = new Set<string>()
  return (text) => {
    if (said.has(text)) return
    if (said.size >= REMEMBERED_NOTES) said.clear()
    said.add(text)
    onNote(text)
  }
}
